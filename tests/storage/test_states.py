import pytest

from storage.outbox import Message
from storage.records import Ecg
from storage.states import ForbiddenStepError


@pytest.mark.parametrize(
    ("table", "present", "wanted"),
    [
        (Ecg, "released", "discarded"),
        (Ecg, "released", "duplicate"),
        (Message, "cancelled", "pending"),
        (Message, "delivered", "cancelled"),
    ],
)
def test_a_row_refuses_a_state_that_cannot_follow(table, present, wanted):
    row = table(state=present)
    with pytest.raises(ForbiddenStepError, match=f"from {present} to {wanted}"):
        row.state = wanted
    assert row.state == present


def test_a_row_refuses_a_state_that_does_not_exist():
    with pytest.raises(ValueError, match="sent"):
        Message(state="sent")
