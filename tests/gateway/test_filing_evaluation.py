"""`evaluate --filing`, on a small hospital."""

from dataclasses import replace

import pytest

from gateway.evaluation.filing import score_filing
from gateway.evaluation.filing_tables import can_be_filed, filing_tables, is_misfiled, is_right

pytestmark = pytest.mark.slow


def test_generated_pages_are_filed_and_a_wrong_chart_is_counted():
    outcomes = list(score_filing(4, seed=1, jobs=1, patient_count=500))
    sound = [each for each in outcomes if can_be_filed(each)]
    assert sound and all(map(is_right, sound))
    assert not any(map(is_misfiled, outcomes))
    wrong = replace(sound[0], filed_for="another")
    shares, _ = filing_tables([*outcomes, wrong])
    assert "1/5" in list(shares.columns[-1].cells)[2].replace(" of ", "/")
