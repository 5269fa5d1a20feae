"""Writes the comparison of the methods as the page docs/methods.md."""

import platform
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

import jinja2
import numpy as np

from pipeline.evaluation.methods import PAPERS_CAPTURE, MethodScore, PageComparison
from pipeline.evaluation.methods_networks import NetworkScores
from pipeline.evaluation.methods_waves import correlation
from pipeline.evaluation.pages import SILENTLY_WRONG_DB
from pipeline.evaluation.statistics import Confusion
from pipeline.evaluation.tables import figure
from pipeline.methods.wang_qrs import WAVES
from pipeline.options import METHODS

TEMPLATE = Path(__file__).with_name("methods_page.md.jinja")
PAPER_INTERVALS = {"PR": "0.984", "QRS": "1", "QT": "0.981", "RR": "1"}
PAPER_F1 = {"q": "0.841", "r": "0.992", "s": "0.891"}
PAPER_ERRORS_MV = {"q": "0.018", "r": "0.026", "s": "0.022"}
Pages = Sequence[PageComparison]
Row = list[str]


def render_page(pages: Pages, standard: Collection[str], networks: NetworkScores) -> str:
    """`standard` names the pages of the standard print format."""
    scans = [each for each in pages if each.page.capture == PAPERS_CAPTURE]
    template = jinja2.Template(
        TEMPLATE.read_text("utf-8"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    return template.render(
        table=lambda rows: "\n".join(f"| {' | '.join(row)} |" for row in rows),
        processor=_processor(),
        page_rows=_page_rows(pages, [each for each in scans if each.page.name in standard]),
        headline_rows=[*_mishra_rows(networks), *_scan_rows(scans)],
        scans=len(scans),
        upright=sum(each.scores["default"].peaks is not None for each in scans),
        pictures=networks.separated["mishra"].total,
        class_counts={name: share.total for name, share in networks.classed["default"].items()},
    )


def _page_rows(pages: Pages, standard_scans: Pages) -> list[Row]:
    def row(title: str, chosen: Pages, cell: Callable[[list[MethodScore]], str]) -> Row:
        return [
            title,
            str(len(chosen)),
            *(cell([each.scores[method] for each in chosen]) for method in METHODS),
        ]

    def mean_db(scores: list[MethodScore]) -> str:
        return figure(_mean(score.snr_db for score in scores), ".1f")

    kinds: dict[str, list[PageComparison]] = {}
    for each in pages:
        is_simulated = each.page.group == "simulated"
        kinds.setdefault(f"simulated {each.page.capture}" if is_simulated else each.page.group, []).append(
            each
        )
    return [
        row("Mean page SNR in dB: standard-format scans", standard_scans, mean_db),
        *(row(f"Mean page SNR in dB: {kind}", chosen, mean_db) for kind, chosen in sorted(kinds.items())),
        row("Status `ok`", pages, lambda scores: str(sum(score.is_ok for score in scores))),
        row(
            "`ok` but under 6 dB",
            pages,
            lambda scores: str(sum(s.is_ok and s.snr_db < SILENTLY_WRONG_DB for s in scores)),
        ),
        row(
            "CPU seconds after page analysis",
            pages,
            lambda scores: figure(_mean(s.cpu_s for s in scores), ".2f"),
        ),
    ]


def _headline(
    method: str, measure: str, paper: str, theirs: float | None, ours: float | None, form: str, sign: int = 1
) -> Row:
    """`sign` is -1 where less is better. Figures that print alike are a tie."""
    shown = [figure(value, form).replace("%", " %") for value in (theirs, ours)]
    better = "-"
    if theirs is not None and ours is not None:
        better = (
            "tie" if shown[0] == shown[1] else "default" if sign * ours > sign * theirs else f"**{method}**"
        )
    return [f"`{method}`", measure, paper, *shown, better]


def _mishra_rows(networks: NetworkScores) -> list[Row]:
    right = {who: _mean(share.value for share in shares.values()) for who, shares in networks.classed.items()}
    separated = {who: share.value for who, share in networks.separated.items()}
    rows = [
        ("Threshold accuracy", "97 %", networks.threshold_accuracy, None),
        ("Pictures with trace and grid parted", "-", separated["mishra"], separated["default"]),
        ("Five-class accuracy, one lead", "94.4 %", right["one_lead"], None),
        ("Five-class accuracy, twelve leads", "-", right["all_leads"], right["default"]),
    ]
    return [_headline("mishra", *row, ".1%") for row in rows]


def _scan_rows(scans: Pages) -> list[Row]:
    def both(method: str, measure: Callable[[list[MethodScore]], float | None]) -> list[float | None]:
        return [measure([each.scores[who] for each in scans]) for who in (method, "default")]

    def add(
        method: str, measure: str, paper: str, values: list[float | None], form: str, sign: int = 1
    ) -> None:
        rows.append(_headline(method, measure, paper, values[0], values[1], form, sign))

    rows: list[Row] = []
    add("lewis", "Image RMSE", "7.5 %", both("lewis", lambda s: _mean(e.image_rmse for e in s)), ".1%", -1)
    likeness = both("baydoun", lambda scores: _mean(each.correlation for each in scores))
    add("baydoun", "Waveform correlation", "0.952", likeness, ".3f")
    for name, paper in PAPER_INTERVALS.items():
        values = [_interval_correlation(scans, who, f"{name.lower()}_ms") for who in ("baydoun", "default")]
        add("baydoun", f"{name} correlation", paper, values, ".3f")
    peaks = [[p for each in scans if (p := each.scores[who].peaks)] for who in ("wang", "default")]
    for wave in WAVES:
        values = [_f1([page.found[wave] for page in scored]) for scored in peaks]
        add("wang", f"{wave.upper()} F1", PAPER_F1[wave], values, ".3f")
    for wave in WAVES:
        values = [_mean(error for page in scored for error in page.errors_mv[wave]) for scored in peaks]
        add("wang", f"{wave.upper()} amplitude error in mV", PAPER_ERRORS_MV[wave], values, ".3f", -1)
    return rows


def _interval_correlation(scans: Pages, method: str, name: str) -> float | None:
    pairs = [(each.true_intervals_ms.get(name), each.scores[method].intervals_ms.get(name)) for each in scans]
    known = [pair for pair in pairs if None not in pair]
    return correlation(*np.array(known, float).T) if len(known) > 2 else None


def _f1(pages: list[Confusion]) -> float | None:
    counts = [(each.true_positives, each.false_positives, each.false_negatives) for each in pages]
    return Confusion(*map(sum, zip(*counts, strict=True))).f1


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    return next(
        (line.partition(":")[2].strip() for line in lines if "model name" in line), platform.machine()
    )
