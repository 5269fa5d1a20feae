"""Scores as tables for the terminal."""

from collections.abc import Mapping

from rich.table import Table

from pipeline.evaluation.statistics import Confusion, Errors


def figure(value: float | None, form: str = ".3f") -> str:
    return "-" if value is None else format(value, form)


def findings_table(title: str, findings: Mapping[str, Confusion]) -> Table:
    table = Table("Finding", "F1", "Sensitivity", "Specificity", "Indeterminate", title=title)
    table.caption = "In brackets: counts and 95 % intervals. Indeterminate counts as not flagged."
    for name, counts in findings.items():
        interval = counts.f1_interval
        f1 = figure(counts.f1) + (f" ({interval[0]:.3f}-{interval[1]:.3f})" if interval else "")
        table.add_row(
            name, f1, str(counts.sensitivity), str(counts.specificity), str(counts.indeterminate_rate)
        )
    return table


def errors_table(title: str, errors: Mapping[str, Errors], form: str = ".1f") -> Table:
    table = Table("Measure", "Measured", "Missed", "Mean error", "SD", "Median absolute error", title=title)
    for name, each in errors.items():
        spread = (figure(value, form) for value in (each.mean, each.standard_deviation, each.median_absolute))
        table.add_row(name, str(len(each.values)), str(each.missed), *spread)
    return table
