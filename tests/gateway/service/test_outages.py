import json
import socket
import subprocess

import pytest
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.config import ConfigError
from gateway.runtime.node import Runtime
from gateway.service.alarms.in_memory import forget_failed_start, report_failed_start
from gateway.service.alarms.notifications import notify_due
from gateway.service.alarms.watch import AlarmWatch, CriticalWatch
from gateway.service.serve import serve
from storage.database import UNAVAILABLE
from tests.gateway.alarm_peers import MailServer, Webhook
from tests.gateway.isolation import isolated
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import until
from tests.storage.postgres import database_table, postgres
from tests.support import peer


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("gateway.service.alarms.in_memory._PATIENCE_S", 0)
    monkeypatch.setattr("gateway.service.alarms.in_memory._CALM_S", 2)


def status(config_file):
    return json.loads(
        CliRunner().invoke(build_app(), ["status", "--json", "--config", str(config_file)]).stdout
    )


def test_a_database_that_is_down_is_told_of_and_shown(make_rig, request):
    hook = Webhook(request)
    server = MailServer(request)
    rig = make_rig(database=database_table("postgresql"), alarms={"webhook": hook.url, "email": server.table})
    config_file = rig.start().config_file()
    postgres().stop()
    try:
        until(lambda: hook.posts and server.mails)
        shown = status(config_file)
    finally:
        postgres().start()
    assert (shown["running"], shown["healthy"], shown["alarms"][0]["kind"]) == (True, False, "database")
    until(lambda: status(config_file)["healthy"], every_s=0.5)
    assert (hook.kinds(), len(server.mails)) == (["database"], 1)


def test_a_database_that_hangs_is_told_of(make_rig, request, monkeypatch):
    monkeypatch.setattr("gateway.service.heartbeat._HUNG_S", 1)
    monkeypatch.setattr("gateway.service.heartbeat._REPORT_S", 0)
    hook = Webhook(request)
    rig = make_rig(alarms={"webhook": hook.url}).start()
    with rig.gateway.database.writing():
        until(lambda: "database" in hook.kinds())


@isolated
def test_a_full_disk_is_told_of_and_shown(make_rig, request, tmp_path):
    (tmp_path / "data").mkdir()
    subprocess.run([peer("mount"), "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path / "data"], check=True)
    hook = Webhook(request)
    rig = make_rig(alarms={"webhook": hook.url}).start()
    with pytest.raises(OSError, match="No space"):
        (tmp_path / "data" / "filler").write_bytes(bytes(5_000_000))
    until(lambda: "disk" in hook.kinds())
    shown = status(rig.config_file())
    assert shown["running"] and "disk" in [alarm["kind"] for alarm in shown["alarms"]]


def test_an_alarm_that_cannot_be_written_is_sent_all_the_same_and_only_once(make_rig, request, monkeypatch):
    def full():
        raise UNAVAILABLE[0]("INSERT", {}, Exception("database or disk is full"))

    hook = Webhook(request)
    rig = make_rig(alarms={"webhook": hook.url})
    rig.read(ecg_file(stemi=True))
    runtime = Runtime(rig.gateway)
    watch = AlarmWatch(runtime)
    with monkeypatch.context() as outage, pytest.raises(UNAVAILABLE):
        outage.setattr(rig.gateway.database, "writing", full)
        watch.review()
    watch.unwritten.send_due()
    assert hook.kinds() == ["critical_held"]
    watch.review()
    watch.unwritten.send_due()
    notify_due(runtime)
    assert (len(hook.posts), rig.sql("SELECT kind FROM alarms"), watch.unwritten.alarms()) == (
        1,
        [("critical_held",)],
        [],
    )


def test_a_critical_result_does_not_wait_for_a_database_that_is_locked(make_rig, request, monkeypatch):
    hook = Webhook(request)
    rig = make_rig(alarms={"webhook": hook.url})
    rig.read(ecg_file("T1", stemi=True))
    watch = CriticalWatch(Runtime(rig.gateway))
    with monkeypatch.context() as impatience, rig.gateway.database.writing():
        impatience.setattr("gateway.service.alarms.watch._WRITE_S", 0.05)
        watch.review()
        watch.unwritten.send_due()
        assert hook.kinds() == ["critical_result"]
    until(lambda: watch.review() or not watch.unwritten.alarms())
    assert rig.sql("SELECT kind, notify_at FROM alarms") == [("critical_result", None)]
    assert rig.sql("SELECT id FROM critical_results WHERE notified_at IS NOT NULL")


def test_failing_starts_are_told_of_once(make_rig, request):
    hook = Webhook(request, 500)
    config = make_rig(alarms={"webhook": hook.url}).config
    for _ in range(3):
        report_failed_start(config, OSError(28, "No space left on device"))
    assert len(hook.posts) == 2 and "cannot start: No space" in hook.posts[1]["text"]
    forget_failed_start(config)
    report_failed_start(config, OSError(28, "No space left on device"))
    assert len(hook.posts) == 3


def test_a_service_that_cannot_listen_tells_somebody_unless_it_was_started_by_hand(
    make_rig, request, monkeypatch, tmp_path
):
    for name in ("os.umask", "signal.signal", "set_up_logging"):
        monkeypatch.setattr(f"gateway.service.serve.{name}", lambda *_: None)
    hook = Webhook(request)
    config = make_rig(alarms={"webhook": hook.url}).config
    with socket.create_server(("127.0.0.1", config.dicom.port)):
        monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
        with pytest.raises(ConfigError):
            serve(config)
        assert not hook.posts
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "systemd"))
        with pytest.raises(ConfigError):
            serve(config)
    assert hook.kinds() == ["node"] and "cannot listen on 127.0.0.1" in hook.posts[0]["text"]
