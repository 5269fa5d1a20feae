import json
from datetime import timedelta

import pytest
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.config import ConfigError, parse_config
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.record.errors import ForbiddenError, RefusedError
from gateway.record.results import critical_results
from gateway.runtime.node import Runtime
from gateway.service.alarms import critical_conditions
from gateway.service.alarms.critical_sender import CriticalSender
from gateway.service.alarms.watch import CriticalWatch
from gateway.service.check.preflight import run_checks
from storage.base import now
from tests.gateway.alarm_peers import MailServer, Webhook
from tests.gateway.record.signing.test_overreads import CLERK, HALF_GAIN, sign
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import until


def waiting(desk):
    with desk.gateway.database.reading() as session:
        return [each.ecg_id for each in critical_results.unacknowledged(session)]


def test_a_critical_ecg_is_notified_at_once_and_escalated_once_whichever_node_looks(
    make_rig, either_database, request, monkeypatch
):
    admins = Webhook(request)
    ward = Webhook(request, 500)
    server = MailServer(request)
    critical = {"webhook": ward.url, "escalation": {"email": server.table}}
    rig = make_rig(database=either_database, alarms={"webhook": admins.url, "critical": critical})

    def look():
        """As a node that has just started."""
        runtime = Runtime(rig.gateway)
        CriticalWatch(runtime).review()
        sender = CriticalSender(runtime)
        sender.send_due()
        sender.finish(60)
        return not rig.sql("SELECT id FROM alarms WHERE notify_at IS NOT NULL")

    for name in ("T1", "T2"):
        rig.read(ecg_file(name, stemi=True))
    rig.read(ecg_file("T3"))
    until(look)
    assert (ward.kinds(), server.mails) == (["critical_result"] * 3, [])
    review.acknowledge(rig.gateway, 1, actor="Dr One", role="clinician")
    review.acknowledge(rig.gateway, 1, actor="Dr Two", role="clinician")
    later = now() + timedelta(seconds=601)
    for module in (critical_results, critical_conditions):
        monkeypatch.setattr(module, "now", lambda: later)
    assert look() and look()
    assert ["ECG 2 is critical, and nobody" in mail["Subject"] for mail in server.to("ward")] == [True]
    assert (len(ward.posts), admins.posts) == (3, []) and "T2" not in str(ward.posts)
    review.confirm(rig.gateway, 2, actor="Dr Two", expected_version=1)
    assert look() and not rig.sql("SELECT id FROM alarms WHERE cleared_at IS NULL")

    printed = CliRunner().invoke(build_app(), ["criticals", "--json", "-c", str(rig.config_file())]).stdout
    report = json.loads(printed)
    assert [report[name] for name in ("acknowledged", "waiting", "escalated")] == [2, 0, 1]
    assert [(each["acknowledged_by"], bool(each["notified_at"])) for each in report["results"]] == [
        ("Dr One", True),
        ("Dr Two", True),
    ]
    assert report["results"][0]["response_s"] < report["median_s"] < 601 < report["longest_s"]
    sample = Runtime(rig.gateway).metrics.registry.get_sample_value
    assert sample("ecg_gateway_critical_response_seconds", {"quantile": "1"}) == report["longest_s"]
    assert sample("ecg_gateway_critical_unacknowledged") == 0


def test_check_tries_every_channel_and_a_site_must_name_one(make_rig, request):
    ward = Webhook(request)
    chief = Webhook(request)
    rig = make_rig(alarms={"critical": {"webhook": ward.url, "escalation": {"webhook": chief.url}}})
    passed = {each.what for each in run_checks(rig.config, test_alarm=True) if each.verdict == "ok"}
    assert {"alarms by critical webhook", "alarms by escalation webhook"} <= passed
    assert ward.kinds() == chief.kinds() == ["test"]
    with pytest.raises(ConfigError, match="critical needs webhook, email or apprise"):
        parse_config({"alarms": {"critical": {}}})


def test_without_a_channel_it_waits_in_the_console_and_pages_nobody_even_later(desk):
    desk.scan("1", shows="stemi")
    desk.scan("2", shows="stemi", backlog=True)
    desk.scan("3", shows="lbbb")
    desk.scan(shows="vt")
    assert waiting(desk) == [1, 4]
    turned_on = parse_config({"alarms": {"webhook": "http://127.0.0.1:1/"}})
    with desk.gateway.database.reading() as session:
        assert list(critical_conditions.CriticalConditions(turned_on).find(session, [])) == []
    with pytest.raises(ForbiddenError):
        review.acknowledge(desk.gateway, 1, actor="clerk", role="clerk")
    with pytest.raises(RefusedError, match="no critical result"):
        review.acknowledge(desk.gateway, 3, actor="Dr Test")
    assignment.withdraw(desk.gateway, 4, discard=True, **CLERK)
    assert waiting(desk) == [1]


def test_it_is_raised_again_only_for_another_patient_or_another_finding(desk):
    desk.scan(shows="vt")
    for change, expected in (
        (lambda: assignment.assign(desk.gateway, 1, Claim(patient_id="1"), **CLERK), []),
        (lambda: review.reprocess(desk.gateway, 1, **CLERK), []),
        (lambda: assignment.assign(desk.gateway, 1, Claim(patient_id="2"), **CLERK), [1]),
        (lambda: review.reprocess(desk.gateway, 1, hints=HALF_GAIN, **CLERK), [1]),
        (lambda: sign(desk), []),
    ):
        review.acknowledge(desk.gateway, 1, actor="Dr Test")
        change()
        desk.work()
        assert waiting(desk) == expected


def test_what_only_the_signer_finds_critical_and_what_they_did_not_see_are_raised(desk):
    desk.scan("1", shows="sinus")
    sign(desk, statement="Complete heart block")
    desk.scan("2", shows="sinus")
    sign(desk, 2)
    review.reprocess(desk.gateway, 2, hints=HALF_GAIN, **CLERK)
    desk.work()
    assert waiting(desk) == [1, 2]


def test_an_ecg_that_was_critical_before_the_upgrade_is_not_raised_by_an_edit(desk):
    desk.scan("1", shows="stemi")
    desk.sql("DELETE FROM critical_results")
    review.reprocess(desk.gateway, 1, **CLERK)
    desk.work()
    assert desk.sql("SELECT id FROM critical_results") == []


def test_the_command_line_redates_acknowledges_and_reports(rig):
    rig.read(ecg_file("T1", stemi=True))

    def run(*arguments):
        result = CliRunner().invoke(build_app(), [*arguments, "-c", str(rig.config_file())])
        assert result.exit_code == 0, result.output
        return result.stdout

    assert "waiting 1" in run("criticals")
    run("acknowledge", "1", "--comment", "Phoned the ward")
    assert "acknowledged 1, waiting 0" in (report := run("criticals")) and "(command line)" in report
    run("redate", "1", "2020-03-04 05:06")
    rig.work()
    review.confirm(rig.gateway, 1, actor="Dr Test", expected_version=None, statement="Anterior STEMI")
    assert all(words in run("show", "1") for words in ("2020-03-04 05:06:00", "statement Anterior STEMI"))
