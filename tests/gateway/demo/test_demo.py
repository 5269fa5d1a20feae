import os
import re
import signal
import subprocess
import sys

import hl7
import numpy as np
import pydicom

from gateway.demo import pages
from tests.support import shared


def start_demo(tmp_path, *arguments):
    command = [sys.executable, "-m", "gateway", "demo", *arguments]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    return subprocess.Popen(command, env=environment, cwd=tmp_path, stdout=subprocess.PIPE, text=True)


def read_until_it_stays_up(demo):
    told = ""
    while "C-STORE      ECGGW" not in told and (line := demo.stdout.readline()):
        told += line
    return told


def results_by_patient(folder):
    messages = [hl7.parse(path.read_bytes().decode()) for path in (folder / "ehr").iterdir()]
    return {message["PID.F3.R1.C1"]: message for message in messages}


def test_the_synthetic_elevation_changes_only_anterior_st_segments():
    added = pages.with_st_elevation(pages.recorded()).samples_mv - pages.recorded().samples_mv
    assert not added[:6].any()
    assert np.count_nonzero(np.diff((added[8] > 0.39).astype(int)) == 1) == 10


def test_the_demo_delivers_both_pages_and_stays_up_when_asked(tmp_path):
    with start_demo(tmp_path, "--keep") as demo:
        try:
            told = read_until_it_stays_up(demo)
            assert re.search(r"Console +http://127.0.0.1:\d+", told), told
            assert re.search(r"Password +\S{12,}", told)
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
    (folder,) = tmp_path.glob("ecg-gateway-demo-*")
    results = results_by_patient(folder)
    assert (results["DEMO1"]["OBR.F27.R1.C6"], results["DEMO2"]["OBR.F27.R1.C6"]) == ("R", "S")
    assert sorted(pydicom.dcmread(path).PatientID for path in (folder / "pacs").iterdir()) == [
        "DEMO1",
        "DEMO2",
    ]
    assert results["DEMO1"]["PID.F5.R1.C1"] == "Sample"
    assert len(list(folder.glob("results/*/overlay.png"))) == 2
    assert "SCN_0001.jpg, sent by drop folder, and filed by its print" in told
    assert "sent by C-STORE" in told


def test_the_demo_fails_if_a_result_does_not_arrive(tmp_path):
    """The same page for a second patient is held, so it never reaches the EHR."""
    page = pages.save_page(pages.recorded_page(), tmp_path / "page.png")
    (tmp_path / "letter.txt").write_text("Dear colleague")
    (tmp_path / "copy.png").write_bytes(page.read_bytes())
    with start_demo(tmp_path, "page.png", "letter.txt", "copy.png") as demo:
        told = demo.stdout.read()
    assert demo.returncode == 1
    assert "No result reached the EHR" in told
    assert "Not interpreted: The file is not an image" in told


def test_a_held_ecg_is_no_failure_while_the_console_stays_up(tmp_path):
    with start_demo(tmp_path, "--keep", shared("carts/MUSE_example.xml")) as demo:
        try:
            told = read_until_it_stays_up(demo)
        finally:
            demo.send_signal(signal.SIGINT)
    assert "It is held" in told and "Console" in told
    assert demo.returncode == 0
