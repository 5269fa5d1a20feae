"""The real daemon, on the shortest configuration, between peers that we did not write."""

import socket
import subprocess
from pathlib import Path

import numpy as np
import PIL.Image
from PIL import ImageDraw

from gateway.demo.pages import recorded, recorded_page, save_page, stemi_page
from gateway.exports.png import font
from tests.end_to_end.daemon import Daemon
from tests.gateway.peers import field, observations, text_of
from tests.gateway.samples import picture
from tests.gateway.validation import errors_in
from tests.gateway.waiting import until
from tests.support import peer

CONFIG = """
data_dir = "{rig.config.data_dir}"

[dicom]
host = "127.0.0.1"
port = {rig.config.dicom.port}
ae_title = "ECGGW"

[[dicom.destinations]]
name = "pacs"
host = "127.0.0.1"
port = {rig.pacs.port}
ae_title = "PACS"

[[folders]]
path = "{rig.drop}"
filename_pattern = '^(?P<patient_id>[A-Z0-9]+)_'

[[hl7.destinations]]
name = "ehr"
host = "127.0.0.1"
port = {rig.ehr.port}
"""


def bad_inputs():
    letter, page = PIL.Image.new("RGB", (1654, 2339), "white"), recorded_page("HALF")
    for line in range(25):
        words = "Dear colleague, this is a test letter, and there is no ECG on it."
        ImageDraw.Draw(letter).text((180, 250 + 70 * line), words, "black", font(4.5))
    whole = picture(page, kind="JPEG")
    return {
        "BLANK_a.png": picture(PIL.Image.new("RGB", (2200, 1700), "white")),
        "LETTER_a.pdf": picture(letter, kind="PDF", resolution=200),
        "HALF_a.jpg": picture(page.crop((0, 0, page.width // 2, page.height)), kind="JPEG", quality=90),
        "CUT_a.jpg": whole[: len(whole) // 2],
        "EMPTY_a.jpg": b"",
    }


def test_pages_go_in_and_waveforms_rows_and_results_come_out(rig, tmp_path):
    rig.ehr.start()
    rig.pacs.start()
    bad = bad_inputs()
    for name, data in bad.items():
        (rig.drop / name).write_bytes(data)
    (tmp_path / "config.toml").write_text(CONFIG.format(rig=rig))
    systemd = rig.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(f"\0ecg-gateway-test-{rig.config.dicom.port}")
    systemd.settimeout(120)
    environment = {"NOTIFY_SOCKET": f"@ecg-gateway-test-{rig.config.dicom.port}", "JOURNAL_STREAM": "1:1"}
    daemon = Daemon(rig, tmp_path / "config.toml", rig.config.dicom.port, environment).start()
    assert [systemd.recv(64), systemd.recv(64)] == [b"READY=1", b"WATCHDOG=1"]
    systemd.close()

    save_page(recorded_page("FOLDER1"), rig.drop / "FOLDER1_Müller.PNG")
    tags = ["-k", "PatientID=PUSHED2", "-k", "PatientName=O|Te~st&Co\\F\\^Ann\r\nOBX|9", "-k", "Modality=ECG"]
    subprocess.run(
        [peer("img2dcm"), *tags, save_page(stemi_page("PUSHED2"), tmp_path / "a.jpg"), tmp_path / "a.dcm"],
        check=True,
    )
    send = [peer("storescu"), "-xy", "-aec", "ECGGW", "127.0.0.1", str(daemon.port), tmp_path / "a.dcm"]
    subprocess.run(send, check=True)
    until(lambda: len(rig.ehr.accepted) == 7, timeout_s=240)
    rig.settle()

    (stemi,), (plain,) = rig.ehr.of("PUSHED2"), rig.ehr.of("FOLDER1")
    assert [field(stemi, f"PID.F5.R1.C{n}") for n in (1, 2)] == ["O|Te~st&Co\\F\\", "Ann OBX|9"]
    assert ("CE", "8601-7", "76388001", "AA", "P") in observations(stemi) and field(stemi, "TQ1.F9") == "S"
    assert "AA" not in [flag for *_, flag, _ in observations(plain)] and "printed" not in text_of(plain)
    assert [
        abs(float(value) - 61) <= 2 for _, code, value, *_ in observations(plain) if code == "8867-4"
    ] == [True]
    documented = (
        (Path(__file__).parents[2] / "docs" / "database.md").read_text().split("```sql")[1].split("```")[0]
    )
    assert [row[0] for row in rig.sql(documented)] == ["PUSHED2"]

    stored = {dataset.PatientID: dataset for dataset in rig.pacs.stored}
    assert errors_in(stored["FOLDER1"], tmp_path) == errors_in(stored["PUSHED2"], tmp_path) == []
    lead_ii_mv, truth_mv = stored["FOLDER1"].waveform_array(0)[100:4900, 1] / 1000, recorded().lead("II")
    assert min(np.std(lead_ii_mv - truth_mv[100 + shift : 4900 + shift]) for shift in range(-50, 50)) < 0.05

    for name, data in bad.items():
        ((key, priority, reason),) = rig.sql(
            "SELECT file_key, results.priority, reason FROM items JOIN ecgs ON item_id = items.id"
            f" JOIN results ON ecg_id = ecgs.id WHERE file_name = '{name}'"
        )
        assert rig.gateway.files.read(key) == data and priority != "routine"
        assert reason in text_of(rig.ehr.of(name.partition("_")[0])[0])

    assert daemon.stop() == 0 and not daemon.workers()
    lines = daemon.log.read_text().splitlines()
    assert lines[-1] == "<6>stopped" and all(line.startswith("<") for line in lines)
    assert not [line for line in lines for word in ("FOLDER1", "PUSHED2", "Müller", "_a.") if word in line]
