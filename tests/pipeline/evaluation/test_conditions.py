from rich.console import Console

from pipeline.datasets.conditions import conditions_of
from pipeline.evaluation.conditions import AF_OR_FLUTTER, Outcome, confusion, named, priority_tables
from pipeline.evaluation.statistics import Confusion, Proportion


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
