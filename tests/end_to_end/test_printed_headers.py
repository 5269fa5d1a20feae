"""Edan pages under made-up headers, through the real pipeline and record."""

from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import update
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.identity.claims.claim import Claim
from gateway.record.receive import Arrival, receive
from storage.records import Item
from storage.register import Order
from tests.support import shared

ARRIVAL = datetime(2026, 12, 31, 14, tzinfo=UTC)


@pytest.fixture
def ward(make_rig):
    rig = make_rig(time_zone="UTC")
    for message in shared("faults/feed.hl7").read_text().strip().split("\n\n"):
        rig.hear(message.replace("\n", "\r") + "\r")
    change(rig, update(Order).values(ordered_at=ARRIVAL - timedelta(hours=2)))
    return rig


def change(rig, statement):
    with rig.gateway.database.writing() as session:
        session.execute(statement)


def drop(rig, name):
    """On the day that the pages were printed, under the example's pattern for file names."""
    claims = [Claim("file name", name[3:10])] if name.startswith("MRN") else []
    receive(rig.gateway, shared(f"faults/{name}").read_bytes(), Arrival("folder", "scans", name, claims))
    change(rig, update(Item).values(received_at=ARRIVAL))
    rig.work()
    return rig.ecg()


def test_a_plain_scan_is_filed_on_its_order_at_its_time_and_nothing_of_it_is_logged(ward, caplog):
    caplog.set_level("DEBUG", "gateway")
    ecg = drop(ward, "SCN_0001.pdf")
    assert (ecg.patient.identifier, ecg.placer_number, ecg.version) == ("4417252", "P2", 1)
    assert ecg.acquired_at == datetime(2026, 12, 31, 12, 41, 7, tzinfo=UTC)
    assert not any("file name" in each for each in ecg.cautions)
    told = caplog.text + str(ward.sql("SELECT * FROM audit"))
    assert caplog.text and not any(word in told for word in ("4417252", "SAMPLE", "1949"))


def test_each_page_of_a_file_is_judged_by_its_own_print(ward):
    drop(ward, "MRN4451585_two-patients.pdf")
    assert ward.sql("SELECT state, priority = 'critical' FROM ecgs ORDER BY id") == [
        ("released", 0),
        ("held", 1),
    ]


@pytest.mark.parametrize(
    "name", ["MRN4484818_other-label.pdf", "MRN9000013_typo-unknown.pdf", "MRN4400101_letter.pdf"]
)
def test_a_page_that_is_somebody_elses_is_held(ward, name):
    assert (drop(ward, name).hold_code, ward.sql("SELECT id FROM outbox")) == ("conflict", [])


def test_paper_of_2019_is_dated_so_and_a_person_is_told(ward):
    ecg = drop(ward, "MRN4428363_printed-2019.pdf")
    assert (ecg.state, ecg.acquired_at.year, ecg.order_id, ecg.is_date_in_question) == (
        "released",
        2019,
        None,
        True,
    )
    assert ward.sql("SELECT ecg_id FROM critical_results") == [(1,)]


def test_a_printed_age_of_six_makes_a_child(ward):
    drop(ward, "MRN9000001_child.pdf")
    assert ward.sql("SELECT code FROM statements WHERE code = 'child'") == [("child",)]


def test_check_says_what_it_reads_on_a_page_and_whose_that_would_be(ward, monkeypatch):
    monkeypatch.setattr("gateway.runtime.logs.set_up_logging", lambda _level: None)
    page = shared("faults/MRN4484818_other-label.pdf")
    arguments = [
        "check",
        "--config",
        str(ward.config_file()),
        "--page",
        str(page),
        "--file-name",
        "4484818_a.pdf",
    ]
    told = CliRunner().invoke(build_app(), arguments).output
    assert "Recorded" in told and "held: The ID printed" in told and "perhaps patient" in told
    assert ward.sql("SELECT id FROM items") == []
