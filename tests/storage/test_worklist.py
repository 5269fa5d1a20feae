import pytest

from storage.base import now
from storage.critical_results import CriticalResult
from storage.jobs import Job
from storage.openings import LASTS, Opening, note_closed, note_open, other_readers
from storage.outbox import Message
from storage.records import URGENCY, Ecg, Item, Result
from storage.register import Patient
from storage.worklist import count_ecgs, find_ecgs, next_to_read, open_wards
from tests.storage.rows import row

# The first is ECG 1.
ECGS = (
    {"priority": "routine", "patient_id": 1, "accession": "A77", "ward": "ED"},
    {"priority": "critical", "state": "held", "claimed_patient_id": "X9"},
    {"priority": "needs_review", "status": "unreadable", "patient_id": 2},
    {"priority": "critical", "patient_id": 1, "report_status": "F"},
    {"priority": "abnormal", "patient_id": 2, "placer_number": "5", "contradiction": "Late news."},
    {"priority": "critical", "patient_id": 2},
    {"priority": "critical", "state": "discarded"},
    {"priority": "needs_review", "patient_id": 1, "ward": "CCU"},
    {"priority": "routine", "report_status": "F", "awaits_reading": True, "recheck": "Why.", "ward": "ED"},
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
            row(CriticalResult, ecg_id=6),
            row(CriticalResult, ecg_id=4, closed_at=now()),
            row(Result, ecg_id=1),
            row(Message, ecg_id=1, result_id=1, state="delivered"),
            row(Message, ecg_id=4, result_id=1, state="parked"),
        ):
            session.add(each)
            session.flush()
    with database.bookkeeping() as session:
        yield session


def ids(session, show, **options):
    return [ecg.id for ecg in find_ecgs(session, show, **options)]


def test_filters_list_the_urgent_first_and_agree_with_their_counts(session):
    expected = {
        "open": [2, 6, 8, 3, 5, 9, 1],
        "critical": [2, 6],
        "unacknowledged": [6],
        "recheck": [9],
        "held": [2],
        "contradicted": [5],
        "needs_review": [8, 3],
        "unreadable": [3],
        "undelivered": [4],
        "all": [2, 4, 6, 7, 8, 3, 5, 9, 1],
    }
    assert {show: ids(session, show) for show in expected} == expected
    assert count_ecgs(session) == {show: len(found) for show, found in expected.items()}


def test_pages_hold_each_ecg_once_in_any_order(session):
    # Reading the file took a while, so its number is not its place in the queue.
    session.get(Ecg, 6).received_at -= LASTS
    for show, order, expected in (
        ("all", "urgency", [2, 4, 6, 7, 8, 3, 5, 9, 1]),
        ("all", "newest", [9, 8, 7, 6, 5, 4, 3, 2, 1]),
        ("open", "urgency", [6, 2, 8, 3, 5, 9, 1]),
        ("open", "newest", [9, 8, 5, 3, 2, 1, 6]),
        ("open", "waiting", [6, 2, 3, 8, 5, 1, 9]),
    ):
        for limit in (1, 3):
            seen, after = [], None
            while page := find_ecgs(session, show, order=order, after=after, limit=limit):
                seen, after = seen + [ecg.id for ecg in page], (page[-1].urgency, page[-1].id)
            assert seen == expected


def test_a_ward_has_a_list_and_counts_of_its_own(session):
    assert open_wards(session) == ["CCU", "ED"]
    assert (ids(session, "open", ward="ED"), count_ecgs(session, "CCU")["needs_review"]) == ([9, 1], 1)


def test_the_next_to_read_can_be_signed_and_is_left_to_whoever_has_it_open(session):
    def run(show="open", ward=""):
        seen = []
        while ecg := next_to_read(session, show, ward=ward, order="waiting", reader="ann", skipped=seen):
            seen.append(ecg.id)
        return seen

    assert run() == run("all") == [6, 3, 8, 1, 9] and run(ward="ED") == [1, 9]
    for ecg_id, actor in ((6, "bob"), (3, "bob"), (3, "bob"), (3, "ann"), (8, "ann"), (9, "cat")):
        note_open(session, ecg_id, actor)
    note_closed(session, 9, "cat")
    session.add_all(
        [Opening(ecg_id=1, actor="gone", seen_at=now() - 2 * LASTS), row(Job, item_id=1, ecg_id=8)]
    )
    assert run() == [6, 1, 9, 3]
    assert other_readers(session, [1, 3, 8, 9], "ann") == {3: ["bob"]}


def test_search_takes_whole_numbers_and_the_start_of_a_name(session):
    expected = {
        **dict.fromkeys(("T1", "t1", "OLD1", "MÜLL", "Müller, A", "ann müller"), (4, 8, 1)),
        **{"X9": (2,), "a77": (1,), "5": (5,), "#3": (3,)},
        **dict.fromkeys(("3", "ann", "%", "m_ller", ",", "O'Test", "#" + "9" * 30), ()),
    }
    assert {text: tuple(ids(session, "all", search=text)) for text in expected} == expected
    assert ids(session, "open", search="T1") == [8, 1]
