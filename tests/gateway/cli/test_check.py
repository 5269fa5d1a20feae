import pytest
from typer.testing import CliRunner

from gateway.cli import build_app
from tests.gateway.alarm_peers import MailServer, Webhook
from tests.gateway.samples import order_message
from tests.gateway.waiting import free_port

NO_PEERS = {"dicom": {"destinations": []}, "hl7": {"destinations": []}}


@pytest.fixture
def check(rig, monkeypatch):
    monkeypatch.setattr("gateway.runtime.logs.set_up_logging", lambda _level: None)

    def run(*arguments, status=0, **tables):
        command = ["check", *map(str, arguments), "--config", str(rig.config_file(**NO_PEERS | tables))]
        done = CliRunner().invoke(build_app(), command)
        assert done.exit_code == status and not isinstance(done.exception, Exception), done.output
        return done.output

    return run


def test_each_alarm_channel_is_tried_and_only_a_test_alarm_is_sent(check, request):
    hook = Webhook(request, 404)
    server = MailServer(request)
    alive = {"webhook": hook.url, "email": server.table}
    dead = {"webhook": f"http://127.0.0.1:{free_port()}/", "email": server.table | {"port": free_port()}}
    assert check(alarms=dead, status=1).count("Connection refused") == 2
    assert "ok      alarms by email" in check(alarms=alive) and not hook.posts and not server.mails
    assert "FAILED  alarms by webhook: HTTP status 404" in check("--test-alarm", alarms=alive, status=1)
    check("--test-alarm", alarms=alive)
    assert (hook.kinds(), len(server.to("desk"))) == (["test"] * 2, 2)
    server.refused.add("desk@example.org")
    assert "refuses desk@example.org (450)" in check(alarms=alive, status=1)
    assert "set alarms.webhook" in check("--test-alarm", status=1)


@pytest.mark.parametrize(
    ("settings", "warns"),
    [({"version": "2.4"}, True), ({"version": "2.3", "charset": "8859/1"}, False), ({}, False)],
)
def test_utf_8_in_an_old_version_gets_a_warning_and_passes(rig, check, settings, warns):
    rig.ehr.start()
    output = check(hl7={"destinations": [rig.tables["hl7"]["destinations"][0] | settings]})
    assert ("MSH-18" in output) == warns and "warning alarms: Nobody will be told of a critical ECG" in output


def test_a_file_name_or_a_sidecar_can_be_tried(rig, check, tmp_path):
    rig.hear(order_message("T1"))
    sidecar = tmp_path / "a.json"
    sidecar.write_text('{"mrn": "T2"}', "utf-16")
    assert "patient T1 (Test, Ann)" in check("--file-name", "ward/T1_a.pdf")
    assert "held" in check("--file-name", "SCN_0001.pdf")
    assert "patient T2" in check("--sidecar", sidecar, "--folder", rig.drop)
    assert "held" in check("--file-name", "T1_a.pdf", "--sidecar", sidecar)
    assert "not read" in check("--file-name", "T1_a.pdf.part")
    assert "No such file" in check("--sidecar", tmp_path / "none.json", status=1)
    assert "no folder" in check("--file-name", "a.pdf", "--folder", "other", status=2)
    assert not rig.sql("SELECT id FROM items") and len(rig.sql("SELECT id FROM patients")) == 1


def test_a_sample_is_printed_for_each_destination_and_nothing_is_sent_or_written(rig, check, tmp_path):
    (pdfs := tmp_path / "pdfs").mkdir()
    ehr = rig.tables["hl7"]["destinations"][0] | {"fields": {"OBR-24": "CUS"}}
    peers = {
        "hl7": {
            "destinations": [
                ehr | {"pdf": "link", "pdf_folder": str(pdfs)},
                ehr | {"name": "documents", "message": "MDM^T02"},
            ]
        },
        "dicom": rig.tables["dicom"],
        "fhir": {
            "destinations": [{"name": "fhir", "url": "http://127.0.0.1:1", "patient_systems": {"A": "urn:a"}}]
        },
    }
    output = check("--sample", **peers)
    for words in (
        "|CUS|P|",
        f"|{pdfs}/",
        "\nTXA|1|CD|AP|",
        "Base64^JVBER",
        "identifier=urn:a|SAMPLE1",
        "12-lead ECG",
    ):
        assert words in output
    assert len(output) < 40_000 and not list(pdfs.iterdir())
    assert "MSH|" not in check("--sample", "--destination", "pacs", **peers)
    assert "no destination 'x'" in check("--sample", "--destination", "x", status=2)
