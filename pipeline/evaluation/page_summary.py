"""The scores of pages as tables: one row a page, and then by group."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from rich.table import Table
from rich.text import Text

from pipeline.evaluation.alarm_burden import burden_tables
from pipeline.evaluation.conditions import priority_tables
from pipeline.evaluation.manifest import MEASURES
from pipeline.evaluation.pages import PageScore
from pipeline.evaluation.statistics import Confusion, Errors
from pipeline.evaluation.tables import errors_table, figure, findings_table
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS


def page_table(scores: Sequence[PageScore]) -> Table:
    table = Table(
        "Page",
        "Status",
        "Layout",
        "SNR dB",
        "Quality",
        "Rate",
        "True rate",
        "Priority",
        title="Pages, worst first",
        box=None,
    )
    table.columns[0].overflow = "fold"
    for score in sorted(scores, key=lambda score: score.rank):
        rates = (figure(source["heart_rate_bpm"], ".0f") for source in (score.values, score.page.values))
        status = "SILENTLY WRONG" if score.silently_wrong else score.status
        table.add_row(
            Text(score.page.name),
            status,
            score.layout or "-",
            figure(score.snr_db, ".1f"),
            f"{score.quality:.2f}",
            *rates,
            score.priority,
        )
    return table


def summary_tables(scores: Sequence[PageScore]) -> list[Table]:
    groups = Table(
        "Group",
        "Capture",
        "Pages",
        "Mean SNR dB",
        "10th percentile",
        "Status ok",
        "Rate in 5 %",
        "Silently wrong",
        "CPU s",
        title="Groups",
    )
    groups.caption = "Status and rate count the pages that show twelve leads. CPU time is the median."
    tables = [groups]
    ordered = sorted(scores, key=lambda score: (score.page.group, score.page.capture))
    for group, members in groupby(ordered, lambda score: score.page.group):
        own = list(members)
        captures = [(capture, list(part)) for capture, part in groupby(own, lambda score: score.page.capture)]
        if len(captures) > 1:
            captures.append(("all", own))
        for capture, part in captures:
            groups.add_row(Text(group), Text(capture), *_figures(part))
        groups.add_section()
        tables += _clinical_tables(group, own)
    return tables


def _figures(scores: Sequence[PageScore]) -> list[str]:
    snr_db = [score.snr_db for score in scores if score.snr_db is not None]
    whole = [score for score in scores if score.page.twelve_leads]
    rates = [score.rate_is_right for score in whole if score.rate_is_right is not None]
    return [
        str(len(scores)),
        f"{np.mean(snr_db):.1f}" if snr_db else "-",
        f"{np.percentile(snr_db, 10):.1f}" if snr_db else "-",
        f"{sum(score.status == 'ok' for score in whole)}/{len(whole)}",
        f"{sum(rates)}/{len(rates)}" if rates else "-",
        str(sum(score.silently_wrong for score in scores)) if snr_db else "-",
        f"{np.median([score.cpu_s for score in scores]):.2f}",
    ]


def _clinical_tables(group: str, scores: Sequence[PageScore]) -> list[Table]:
    tables = []
    if any(truth is not None for score in scores for truth in score.page.labels.values()):
        findings = {
            name: Confusion.of((score.page.labels[name], score.states[name]) for score in scores)
            for name in FINDINGS
        }
        stemis = [score.priority for score in scores if score.page.labels["stemi"]]
        missed = stemis.count(Priority.ROUTINE)
        tables.append(findings_table("", findings))
        tables[-1].title = Text(f"Findings on {group} pages; {missed} of {len(stemis)} STEMIs called routine")
    outcomes = [score.outcome for score in scores]
    tables += burden_tables(f"{group} pages", [score.page.labels["stemi"] for score in scores], outcomes)
    tables += priority_tables(f"Priority against condition on {group} pages", outcomes)
    printed = [score for score in scores if score.page.values_printed]
    errors = {
        name: Errors.of((score.page.values[name], score.values[name]) for score in printed)
        for name in MEASURES
    }
    if any(each.values or each.missed for each in errors.values()):
        tables.append(errors_table("", errors))
        tables[-1].title = Text(f"Against the values printed on {group} pages")
    return tables
