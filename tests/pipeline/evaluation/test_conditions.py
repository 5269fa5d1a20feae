from rich.console import Console

from pipeline.datasets.conditions import conditions_of
from pipeline.evaluation.alarm_burden import alarm_burden
from pipeline.evaluation.conditions import AF_OR_FLUTTER, Outcome, confusion, named, priority_tables
from pipeline.evaluation.statistics import Confusion, Proportion
from pipeline.priority import Priority


def test_a_source_s_labels_mean_what_that_source_means_by_them():
    chapman = conditions_of({"source": "chapman", "source_labels": "AF TWC"})
    cpsc = conditions_of({"source": "cpsc", "source_labels": "AF"})
    assert (chapman["flutter"], chapman["af"], cpsc["af"]) == (True, False, True)
    assert "paced" not in chapman
    assert conditions_of({"source": "ptbxl", "source_labels": "IMI AFIB; Stadium II"})["af"]


def test_what_a_table_does_not_list_is_not_known():
    assert conditions_of({"conditions": "STEMI, mobitz1"}) == {"stemi": True, "mobitz1": True}


def test_a_slow_sinus_rhythm_says_nothing_of_the_beat_s_shape():
    assert "ordinary" not in conditions_of({"source": "chapman", "source_labels": "SB", "normal": "0"})
    assert conditions_of({"source": "chapman", "source_labels": "SB TWC", "normal": "0"})["ordinary"] is False


def test_scores():
    outcomes = [
        Outcome({"af": True}, "abnormal", frozenset({"flutter"})),
        Outcome({"af": False}, "abnormal", frozenset({"af"})),
        Outcome({"vf": True}, "critical", frozenset({"no_organized_beats", "af"})),
        Outcome({"vf": True, "other": True}, "routine", frozenset()),
    ]
    assert confusion(outcomes, AF_OR_FLUTTER) == Confusion(1, 1)
    assert (named(outcomes, "vf"), named(outcomes, "other")) == (Proportion(1, 2), None)
    console = Console(record=True, width=200)
    console.print(*priority_tables("Priorities", outcomes))
    row = next(line for line in console.export_text().splitlines() if "any danger" in line)
    assert [cell.strip() for cell in row.split("│")[2:7]] == ["2", "1", "0", "0", "1"]


def test_the_alarm_burden_counts_doubts_and_reviews_and_leaves_out_what_has_no_label():
    outcomes = [
        Outcome({}, Priority.CRITICAL, frozenset(), "present"),
        Outcome({}, Priority.NEEDS_REVIEW, frozenset(), "indeterminate"),
        Outcome({"vt": True}, Priority.CRITICAL, frozenset(), "absent"),
        Outcome({}, Priority.ABNORMAL, frozenset(), "absent"),
        Outcome({}, Priority.CRITICAL, frozenset(), "present"),
    ]
    burden = alarm_burden([True, False, False, False, None], outcomes)
    assert {kind: [(each.count, each.total) for each in row.values()] for kind, row in burden.items()} == {
        "With a STEMI": [(1, 1), (1, 1), (1, 1)],
        "With any danger": [(0, 1), (0, 1), (1, 1)],
        "Without a STEMI": [(0, 3), (1, 3), (2, 3)],
    }
