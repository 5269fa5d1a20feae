import threading

import PIL.Image
import pytest

from gateway.identity.claims.claim import Claim
from gateway.jobs.task_types import Task
from gateway.record.commands import assignment
from gateway.record.receive import Arrival, receive
from gateway.runtime.child_process import WorkerError
from gateway.runtime.page_by_page import read_page_by_page
from pipeline.errors import UnreadableError
from pipeline.sources import read_source
from storage.jobs import lease_job
from tests.gateway.jobs.poison import PoisonedWorker
from tests.gateway.peers import text_of
from tests.gateway.rig import InlineWorker
from tests.gateway.samples import blank_page, ecg_file, picture
from tests.gateway.waiting import until

PATIENT = Claim(patient_id="T1")


def page(colour):
    return PIL.Image.new("RGB", (600, 400), colour)


def test_pages_that_hang_kill_or_trip_their_worker_are_set_aside_and_the_rest_is_read(make_rig, capfd):
    rig = make_rig(workers={"tries": 2}, limits={"max_page_s": 3}).start(new_worker=PoisonedWorker)
    rig.upload(
        picture(page("lime"), blank_page(), page("blue"), page("red"), blank_page(), kind="TIFF"), PATIENT
    )
    rig.settle()
    reasons = [reason for (reason,) in rig.sql("SELECT reason FROM results ORDER BY id")]
    expected = ["fault in the program", "blank", "stopped the program", "limit of 3 s", "blank"]
    assert [part in reason for part, reason in zip(expected, reasons, strict=True)] == [True] * 5
    assert "set aside" in text_of(rig.ehr.accepted[0])
    logged = capfd.readouterr().err
    assert "ZeroDivisionError" in logged and "Test Ann" not in logged


class Failing(InlineWorker):
    def run(self, task, on_progress):
        raise WorkerError("stopped the program that reads it")


def test_page_by_page_a_file_that_breaks_off_is_told_from_one_that_ends(rig, tmp_path, monkeypatch):
    path = tmp_path / "pages.tiff"

    def read_page(number):
        return InlineWorker(rig.config).run(Task(path, pages=(number,)))

    def breaking_off(file, limits, pages):
        if pages == (2,):
            raise UnreadableError("The file is damaged.")
        yield from read_source(file, limits, pages)

    path.write_bytes(picture(page("white"), kind="TIFF"))
    assert [each.result.pages for each in read_page_by_page(read_page, None, 100)] == [(1,)]
    monkeypatch.setattr("pipeline.analyze.read_source", breaking_off)
    assert [each.result.pages for each in read_page_by_page(read_page, None, 100)] == [(1,), ()]


def test_a_file_that_cannot_even_be_opened_is_set_aside_once(rig):
    rig.start(new_worker=Failing).upload(picture(), PATIENT)
    rig.settle()
    assert [
        text_of(message).startswith("Not interpreted: This file stopped") for message in rig.ehr.accepted
    ] == [True]


def test_a_result_still_goes_out_if_its_second_triage_fails(make_rig):
    rig = make_rig(workers={"tries": 1})
    rig.read(ecg_file(stemi=True))
    assignment.assign(rig.gateway, 1, Claim(patient_id="T1", sex="male"), actor="clerk", expected_version=1)
    assert "Suspected STEMI" in text_of(rig.start(new_worker=Failing).ehr.wait())


def test_a_file_that_takes_the_node_down_each_time_is_given_up(rig):
    rig.upload(ecg_file("T1"))
    for _ in range(13):
        lease_job(rig.gateway.database, "lost", -1, backlog=True)
    rig.work()
    assert "stopped the service" in rig.ecg().current.reason


@pytest.mark.parametrize("stop", [False, True])
def test_a_backlog_leaves_a_worker_free_and_stopping_finishes_what_is_in_hand(make_rig, stop):
    rig = make_rig(workers={"count": 2}, identity={"require_backlog_date": False})
    busy = []
    go_on = threading.Event()

    class SlowOnPictures(InlineWorker):
        def run(self, task, on_progress):
            if task.path.read_bytes().startswith(b"\x89PNG"):
                busy.append(task)
                go_on.wait(90)
            return super().run(task, on_progress)

    for _ in range(3):
        receive(rig.gateway, picture(), Arrival("folder", "archive", claims=[PATIENT], backlog=True))
    rig.start(new_worker=SlowOnPictures)
    until(lambda: busy)
    rig.upload(ecg_file("T2"))
    rig.ehr.wait()
    assert len(busy) == 1
    if stop:
        rig.service.runtime.stopping.set()
    go_on.set()
    assert "from an archive" in text_of(rig.ehr.wait(2 if stop else 4))
    assert len(rig.sql("SELECT id FROM jobs")) == (2 if stop else 0)


def test_a_wfdb_header_is_never_followed_to_the_files_that_it_names(rig):
    ecg = rig.read(b"rec 1 500 5000\nrec.dat 16 200 16 0 0 0 0 I\n")
    assert "only the header" in ecg.current.reason
