import pytest

from storage.queues import Message
from storage.records import URGENCY, Ecg, Item, Result
from storage.register import Patient
from storage.worklist import count_ecgs, find_ecgs
from tests.storage.rows import row

# The first is ECG 1.
ECGS = (
    {"priority": "routine", "patient_id": 1, "accession": "A77"},
    {"priority": "critical", "state": "held", "claimed_patient_id": "X9"},
    {"priority": "needs_review", "status": "unreadable", "patient_id": 2},
    {"priority": "critical", "patient_id": 1, "report_status": "F"},
    {"priority": "abnormal", "patient_id": 2, "placer_number": "5", "contradiction": "Late news."},
    {"priority": "critical", "patient_id": 2},
    {"priority": "critical", "state": "discarded"},
    {"priority": "needs_review", "patient_id": 1},
)


@pytest.fixture
def session(make_rig, either_database):
    database = make_rig(database=either_database).gateway.database
    usual = {"item_id": 1, "state": "released", "status": "ok", "report_status": "P"}
    with database.writing() as session:
        for each in (
            row(Item),
            Patient(identifier="T1", search_name="müller ann"),
            Patient(identifier="T10", search_name="test bob"),
            Patient(identifier="OLD1", merged_into_id=1),
            *(row(Ecg, **usual | each, urgency=URGENCY[each["priority"]]) for each in ECGS),
            row(Result, ecg_id=1),
            row(Message, ecg_id=1, result_id=1, state="delivered"),
            row(Message, ecg_id=4, result_id=1, state="parked"),
        ):
            session.add(each)
            session.flush()
    with database.reading() as session:
        yield session


def ids(session, show, **options):
    return [ecg.id for ecg in find_ecgs(session, show, **options)]


def test_filters_list_the_urgent_first_and_agree_with_their_counts(session):
    expected = {
        "open": [6, 2, 8, 3, 5, 1],
        "critical": [6, 2],
        "held": [2],
        "contradicted": [5],
        "needs_review": [8, 3],
        "unreadable": [3],
        "undelivered": [4],
        "all": [7, 6, 4, 2, 8, 3, 5, 1],
    }
    assert {show: ids(session, show) for show in expected} == expected
    assert count_ecgs(session) == {show: len(found) for show, found in expected.items()}


def test_pages_hold_each_ecg_once_in_either_order(session):
    for order, expected in (("urgency", [7, 6, 4, 2, 8, 3, 5, 1]), ("newest", [8, 7, 6, 5, 4, 3, 2, 1])):
        seen, after = [], None
        while page := find_ecgs(session, "all", order=order, after=after, limit=3):
            seen, after = seen + [ecg.id for ecg in page], (page[-1].urgency, page[-1].id)
        assert seen == expected


def test_search_takes_whole_numbers_and_the_start_of_a_name(session):
    expected = {
        **dict.fromkeys(("T1", "t1", "OLD1", "MÜLL", "Müller, A"), (4, 8, 1)),
        **{"X9": (2,), "a77": (1,), "5": (5,), "#3": (3,)},
        **dict.fromkeys(("3", "ann", "%", "m_ller", ",", "O'Test", "#" + "9" * 30), ()),
    }
    assert {text: tuple(ids(session, "all", search=text)) for text in expected} == expected
    assert ids(session, "open", search="T1") == [8, 1]
