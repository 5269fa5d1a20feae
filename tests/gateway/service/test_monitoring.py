import logging
import threading

import httpx
from prometheus_client.parser import text_string_to_metric_families

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment
from gateway.runtime.node import Runtime
from gateway.runtime.status import snapshot
from gateway.service.alarms.watch import AlarmWatch
from tests.gateway.alarm_peers import MailServer, Webhook
from tests.gateway.peers import Ehr
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import free_port, until


def get(rig, path):
    return httpx.get(f"http://127.0.0.1:{rig.config.web.port}{path}", trust_env=False, timeout=60)


def metric(rig, name, **labels):
    samples = (
        each
        for family in text_string_to_metric_families(get(rig, "/metrics").text)
        for each in family.samples
    )
    return next(
        (each.value for each in samples if (each.name, each.labels) == (f"ecg_gateway_{name}", labels)), None
    )


def alarms(rig):
    return sorted(alarm.kind for alarm in snapshot(rig.gateway).alarms)


def test_a_held_critical_ecg_raises_one_alarm_everywhere_without_patient_data(make_rig, request, caplog):
    hook = Webhook(request, 500)
    server = MailServer(request)
    pager = Webhook(request)
    posts = hook.posts
    caplog.set_level(logging.DEBUG, "gateway")
    web = {"port": free_port(), "public_url": "https://ecg.example"}
    rig = make_rig(
        alarms={"webhook": hook.url, "email": server.table, "critical": {"webhook": pager.url}}, web=web
    ).start()
    rig.upload(ecg_file("MRN4711", stemi=True, PatientName="Private^Ann"), Claim(patient_id="MRN4712"))
    rig.upload(ecg_file())
    until(lambda: len(posts) == 2 and not rig.sql("SELECT id FROM alarms WHERE notify_at IS NOT NULL"))
    assert (posts[1]["kind"], posts[1]["link"]) == ("critical_held", "https://ecg.example/ecgs/1")
    mails = list(map(str, server.to("ward")))
    assert len(mails) == 1 and "ECG 1 is critical" in mails[0] and "ALARM critical_held" in caplog.text
    assert metric(rig, "alarms", kind="critical_held") == metric(rig, "held", critical="true") == 1
    assignment.assign(rig.gateway, 1, Claim(patient_id="MRN4711"), actor="clerk", expected_version=1)
    until(lambda: alarms(rig) == ["critical_result"] and rig.ehr.accepted and pager.posts)
    said = str([posts, pager.posts, mails, caplog.text, get(rig, "/metrics").text, get(rig, "/healthz").text])
    assert "MRN471" not in said and "Private" not in said


def test_an_undelivered_critical_result_raises_an_alarm_until_it_arrives(make_rig):
    rig = make_rig(alarms={"critical_undelivered_s": 0.5}, web={"port": free_port()})
    rig.read(ecg_file("T1"))
    rig.read(ecg_file("T2", stemi=True))
    rig.start(ehr=False)
    until(lambda: rig.sql("SELECT subject FROM alarms WHERE cleared_at IS NULL") == [("2 ehr",)])
    health = get(rig, "/healthz")
    assert (health.status_code, health.json()["troubled"]) == (200, ["destination"])
    assert metric(rig, "outbox_age_seconds", destination="ehr") > 0.5
    assert metric(rig, "last_acknowledgement_timestamp_seconds", destination="ehr") == 0
    rig.ehr.start()
    until(lambda: not alarms(rig) and get(rig, "/healthz").json()["status"] == "ok")
    assert metric(rig, "last_acknowledgement_timestamp_seconds", destination="ehr") > 0


def test_a_parked_critical_result_alarms_at_once_and_the_metrics_tell_the_rest(make_rig):
    rig = make_rig(ehr=Ehr(lambda _: "AE"), web={"port": free_port()}, folder={"name": "ward"}).start()
    (rig.drop / "T1_a.dcm").write_bytes(ecg_file(stemi=True))
    until(lambda: alarms(rig) == ["critical_undelivered", "parked"])
    assert (
        metric(rig, "stage_seconds_count", stage="triage")
        == metric(rig, "received_total", channel="folder")
        == 1
    )
    assert metric(rig, "outbox_messages", destination="ehr", state="parked") == 1
    assert metric(rig, "last_folder_scan_timestamp_seconds", folder="ward") > 0
    assert metric(rig, "queue_age_seconds") == 0


def test_a_node_without_disk_space_fails_its_health_check_and_then_alarms(make_rig, monkeypatch):
    monkeypatch.setattr("gateway.service.alarms.watch._PATIENCE_S", 0)
    rig = make_rig(limits={"min_free_mb": 10**9}, web={"port": free_port()}).start()
    until(lambda: alarms(rig) == ["disk"])
    assert (get(rig, "/healthz").status_code, get(rig, "/healthz").json()["troubled"]) == (503, ["disk"])


def test_the_web_listener_keeps_to_its_allow_list(make_rig):
    rig = make_rig(web={"port": free_port(), "allowed_addresses": ["127.0.0.2"]}).start()
    assert get(rig, "/metrics").status_code == 403


def test_a_hung_folder_and_a_renamed_destination_do_not_go_unnoticed(make_rig, monkeypatch):
    make_rig().read(ecg_file("T1"))
    monkeypatch.setattr("gateway.service.alarms.watch._PATIENCE_S", 0)
    monkeypatch.setattr("gateway.intake.folder.watcher._HUNG_S", 0)
    rig = make_rig(to_ehr={"name": "new ehr"})
    mounted = threading.Event()
    monkeypatch.setattr("gateway.intake.folder.fs_events.FolderEvents.watch", lambda *_: mounted.wait(90))
    rig.start()
    until(lambda: alarms(rig) == ["folder", "parked"])
    mounted.set()
    until(lambda: alarms(rig) == ["parked"])


def test_files_and_results_that_wait_too_long_raise_alarms(make_rig):
    rig = make_rig(alarms={"undelivered_s": 0.001, "unread_s": 0.001})
    rig.read(ecg_file("T1"))
    rig.upload(ecg_file("T2"))
    watch = AlarmWatch(Runtime(rig.gateway))
    until(lambda: watch.review() or alarms(rig) == ["undelivered", "undelivered", "unread"])
    rig.start()
    until(lambda: not alarms(rig))
