"""With the go-live page's settings, nothing leaves for any kind of destination until it is signed."""

import tomllib
from dataclasses import replace

from gateway.config import parse_config
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, deliveries, review
from gateway.record.outbox.routing import unrouted_alarms
from storage.critical_results import unacknowledged
from tests.test_docs import ROOT, blocks

BY_HAND = {"actor": "Dr Test", "expected_version": None}


def test_only_signed_reports_leave(desk):
    (example,) = blocks(ROOT / "docs" / "go-live.md", "toml")
    tables = desk.rig.tables | tomllib.loads(example)
    routes = tables["hl7"]["destinations"][0]["routes"]
    tables["dicom"]["destinations"][0] |= {"send_source": True, "send_report": True}
    for kind in ("fhir", "dicomweb"):
        tables[kind] = {"destinations": [{"name": kind, "url": "https://example.org", "routes": routes}]}
    desk._start(replace(desk.gateway, config=parse_config(tables)))

    def queued():
        return set(desk.sql("SELECT o.ecg_id, report_status FROM outbox o, results r WHERE r.id = result_id"))

    for shows in ("stemi", "sinus", "stemi"):
        desk.take_in(f"T{shows}", shows=shows)
    desk.take_in("T4", blank=True)
    review.reprocess(desk.gateway, 2, **BY_HAND)
    desk.work()
    assignment.assign(desk.gateway, 2, Claim(patient_id="T5"), **BY_HAND)
    assert (desk.sent(), queued()) == ([], set())
    with desk.gateway.database.reading() as session:
        assert [each.ecg_id for each in unacknowledged(session)] == [1, 3]
        assert [subject for _, subject, _ in unrouted_alarms(session)] == ["1", "3"]

    review.confirm(desk.gateway, 1, **BY_HAND)
    assert (len(desk.sent()), queued()) == (1, {(1, "F")})
    assert len(desk.sql("SELECT DISTINCT destination FROM outbox")) == 4
    # In another chart the signature no longer stands.
    assignment.assign(desk.gateway, 1, Claim(patient_id="T6"), **BY_HAND)
    assert (len(desk.sent()), queued()) == (1, {(1, "F"), (1, "W")})

    desk.restart("ehr")
    deliveries.route_again(desk.gateway)
    assert {ecg_id for ecg_id, status in queued() if status == "P"} == {1, 3}
