from itertools import combinations

from pipeline.interpretation import Statement
from pipeline.priority import Priority

LEAST_FIRST = ["routine", "abnormal", "needs_review", "critical"]


def test_priorities_compare_by_urgency_also_with_their_stored_text():
    for lower, higher in combinations(LEAST_FIRST, 2):
        assert Priority(lower) < higher and Priority(lower) <= higher
        assert higher > Priority(lower) and higher >= Priority(lower)
        assert max(lower, Priority(higher)) == max(Priority(higher), lower) == higher


def test_statements_that_were_stored_as_text_combine_by_urgency():
    stored = [Statement("any", "", text, "") for text in LEAST_FIRST]
    assert max(each.priority for each in stored) is Priority.CRITICAL
