import json
import os
import pty
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from gateway.batch.inputs import Input
from gateway.batch.ledger import Ledger
from tests.gateway.batch import inline


class Batch:
    """An input folder, an output folder, and the command run on them with the stand-in pipeline."""

    def __init__(self, folder):
        self.inputs, self.out, self.log = folder / "in", folder / "out", folder / "log"
        self.log.touch()
        stand_in = f"{inline.STAND_IN}{os.pathsep}{Path(__file__).parents[3]}"
        self.environment = os.environ | {"PYTHONPATH": stand_in, "STAND_IN_LOG": str(self.log)}

    def add(self, files):
        inline.write(self.inputs, files)

    def start(self, *flags, **streams):
        command = [sys.executable, "-m", "gateway", "process", self.inputs, "--out", self.out]
        return subprocess.Popen(
            [*command, "--formats", "json", "--jobs", "1", *flags], env=self.environment, **streams
        )

    def run(self, *flags):
        """In this process, which is quicker than `start`."""
        with pytest.MonkeyPatch.context() as patch:
            inline.use_stand_in(patch, self.log)
            return inline.process(self.inputs, "--out", self.out, "--formats", "json", *flags)[0]

    def started(self):
        return [line.rsplit(maxsplit=1) for line in self.log.read_text().splitlines()]

    def summary(self):
        return {row["output"].lstrip("'"): row for row in inline.table(self.out / "summary.csv")}

    def result(self, folder):
        return json.loads((self.out / folder / "result.json").read_text())


@pytest.fixture
def batch(tmp_path):
    return Batch(tmp_path)


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_names_are_kept_apart_and_stay_put(batch):
    batch.out = batch.inputs / "out"
    batch.add(
        {
            "b/ecg.pdf": "b1 b2",
            "c/ECG.pdf": "c1",
            "ecg.pdf.2": "d1",
            "=1+1.png": "e1",
            "M\udcfcller.png": "f1",
        }
    )
    assert batch.run() == 0
    batch.add({"a/ecg.pdf": "a1"})
    assert batch.run() == 0
    expected = {"ecg.pdf": "b1", "ecg.pdf.2~2": "b2", "ECG.pdf~2": "c1", "ecg.pdf.2": "d1", "ecg.pdf~3": "a1"}
    assert {folder: batch.result(folder)["assumptions"][0] for folder in expected} == expected
    assert batch.summary()["=1+1.png"]["output"] == "'=1+1.png"
    assert (len(batch.summary()), len(batch.started())) == (7, 6)


def test_many_files_of_one_name_and_names_that_are_taken(tmp_path):
    (tmp_path / "scan.png").touch()
    paths = [Path(f"/{number}/ecg.pdf") for number in range(300)] + [
        Path("/summary.csv"),
        tmp_path / "scan.png",
    ]
    ledger = Ledger(tmp_path)
    assert ledger.enrol(map(Input, paths + paths)) == (302, 0)
    assert [ledger.folder(path, 1) for path in paths[-3:]] == ["ecg.pdf~300", "summary.csv~2", "scan.png~2"]
    ledger.close()


def test_a_changed_input_setting_or_output_is_done_again(batch):
    batch.add({"a.pdf": "one two", "b.pdf": "one", "c.pdf": "one"})
    batch.run()
    batch.add({"a.pdf": "new"})
    (batch.out / "b.pdf/result.json").unlink()
    batch.run()
    assert [name for name, _ in batch.started()[3:]] == ["a.pdf", "b.pdf"]
    assert not (batch.out / "a.pdf.2").exists()
    batch.add({"c.json": '{"mrn": "4417252"}'})
    batch.run()
    assert (batch.summary()["c.pdf"]["patient_id"], len(batch.summary())) == ("4417252", 3)
    batch.run("--gain", "5", "--speed", "50", "--rotation", "90", "--method", "wang")
    _, hints, method = batch.result("c.pdf")["assumptions"]
    assert "speed_mm_s=50.0, limb_gain_mm_mv=5.0, chest_gain_mm_mv=5.0, rotation_deg=90" in hints
    assert method == "wang"


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_an_interrupted_run_resumes(batch, stop, status):
    batch.add({"a.png": "ok", "b.png": "ok", "c.png": "wait", "d.png": "ok"})
    first = batch.start()
    until(lambda: (batch.out / "b.png/result.json").exists() and len(batch.started()) == 3)
    first.send_signal(stop)
    assert first.wait() == status
    Path(f"{batch.log}.go").touch()
    assert batch.run() == 0
    assert list(batch.summary()) == ["a.png", "b.png", "c.png", "d.png"]
    assert [name for name, _ in batch.started()].count("a.png") == 1


def test_a_crash_a_hang_or_a_fault_costs_only_its_own_page(batch):
    batch.add({"a.pdf": "one crash three raise", "b.pdf": "hang two", "c.pdf": "slow " * 6})
    assert batch.start("--page-timeout", "2", "--jobs", "2").wait() == 1
    rows = batch.summary()
    unread = {name: row["pages"] for name, row in rows.items() if row["status"] != "ok"}
    assert (unread, len(rows)) == ({"a.pdf.2": "2", "a.pdf.4": "4", "b.pdf": "1"}, 12)
    assert batch.result("a.pdf.3")["assumptions"][0] == "three"
    assert "stopped the program" in batch.result("a.pdf.2")["reason"]
    assert "ZeroDivisionError" in batch.result("a.pdf.4")["reason"]
    assert "limit of 2 s" in batch.result("b.pdf")["reason"]


def test_a_fault_in_a_deidentified_run_prints_no_name_and_is_tried_again(batch, tmp_path):
    batch.add({"Quillfeather.pdf": "one raise"})
    flags = ("--deidentify", tmp_path / "key")
    shown, _ = batch.start(*flags, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).communicate()
    assert b"1 ok, 0 partial, 1 unreadable" in shown and b"Quillfeather" not in shown
    assert "ZeroDivisionError" in (tmp_path / "key.sources.csv").read_text()
    batch.add({"Quillfeather.pdf": "one"})
    assert batch.run(*flags) == 0
    assert [each.name for each in batch.out.glob("E*")] == list(batch.summary())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def test_a_dask_cluster_finishes_although_a_page_crashes_and_a_worker_is_killed(batch, tmp_path):
    pytest.importorskip("distributed")
    batch.add({f"{number:02}.png": "wait" if number > 3 else "ok" for number in range(12)})
    batch.add({"00.png": "ok crash", "01.json": '{"mrn": "4417252"}'})
    key = tmp_path / "study.key"
    address = f"tcp://127.0.0.1:{free_port()}"
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", *local]
    with ExitStack() as running:
        processes = {}
        for arguments in (["scheduler", "--host", address, *local], worker, worker):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments], env=batch.environment, cwd=tmp_path
            )
            running.enter_context(process)
            running.callback(process.kill)
            processes[str(process.pid)] = process
        until(lambda: socket.socket().connect_ex(("127.0.0.1", int(address.split(":")[2]))) == 0)
        client = running.enter_context(batch.start("--scheduler", address, "--deidentify", key))
        running.callback(client.kill)

        def waiting():
            return {pid: name for name, pid in batch.started() if name > "03.png"}

        until(lambda: len(waiting()) == 2)
        victim, its_file = waiting().popitem()
        processes[victim].kill()
        Path(f"{batch.log}.go").touch()
        assert client.wait() == 1
        assert sorted(row["status"] for row in batch.summary().values()) == ["ok"] * 12 + ["unreadable"]
        assert [name for name, _ in batch.started()].count(its_file) == 2
        (named,) = [row for row in inline.table(tmp_path / "study.key.sources.csv") if row["patient_id"]]
        assert (named["patient_id"], Path(named["source"]).name) == ("4417252", "01.png")
        assert batch.summary()[named["ecg"]]["patient_id"] == named["pseudonym"]
        batch.inputs = batch.inputs / "01.png"
        batch.out = tmp_path / "plain"
        assert batch.run("--scheduler", address) == 0
    assert batch.summary()["01.png"]["patient_id"] == "4417252"


@pytest.mark.parametrize(
    "flags",
    [
        *(
            ["--formats", "doc"],
            ["--jobs", "0"],
            ["--method", "x"],
            ["--rotation", "45"],
            ["--layout", "9x9"],
        ),
        *(["--sex", "x"], ["--gain", "nan"], ["--age", "-1"], ["no-such-file.png"], ["--out", "."]),
        *(["--date-order", "ymd"], ["--filename-pattern", "("], ["--filename-pattern", "MRN"]),
    ],
)
def test_a_wrong_call_exits_with_2(batch, flags, monkeypatch):
    batch.add({"a.png": "ok"})
    monkeypatch.chdir(batch.inputs)
    assert inline.process(".", "--out", batch.out, *flags)[0] == 2
    assert not batch.out.exists()


def test_a_terminal_gets_a_progress_bar_and_no_escapes_from_file_names(batch):
    batch.add({"a.png": "ok", "\x1b[31mb.png": "ok"})
    batch.environment |= {"TERM": "xterm"}
    screen, terminal = pty.openpty()
    shown = b""
    with batch.start(stdout=terminal, stderr=terminal) as process, suppress(OSError):
        os.close(terminal)
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert process.returncode == 0
    assert b"2/2" in shown
    assert b"?[31mb.png" in shown


def test_a_folder_without_ecgs_is_a_wrong_call(batch):
    batch.add({"notes.txt": "text"})
    assert batch.run() == 2
