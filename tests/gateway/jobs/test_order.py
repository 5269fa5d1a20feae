"""Which job a worker gets next."""

import io
import threading
import zipfile

import pytest

from gateway.exports.bundle import pack
from gateway.jobs.dispatcher import Dispatcher
from gateway.jobs.task_types import FoundEcg
from gateway.record.receive import Arrival, receive
from gateway.runtime.child_process import ChildProcess, NoWorkerError, WorkerError
from gateway.runtime.node import Runtime
from gateway.runtime.page_by_page import unread_result
from tests.gateway.jobs import steps
from tests.gateway.samples import picture


class Queue:
    """A dispatcher whose worker notes each page. A file holds its name and its number of pages."""

    def __init__(self, rig):
        self.rig = rig
        self.pages = []
        self.arrivals = {}
        """What to do as a page is begun."""
        self.runtime = Runtime(rig.gateway)
        self._dispatcher = Dispatcher(self.runtime, "1", self, threading.Semaphore())

    def add(self, name, origin="ward", pages=1, **how):
        receive(self.rig.gateway, f"{name} {pages}".encode(), Arrival("dicom", origin, name, **how))

    def add_heap(self, count, origin="ward"):
        for number in range(count):
            self.add(f"heap{number}", origin)

    def work(self, jobs):
        for _ in range(jobs):
            self._dispatcher.step()
        return self.pages

    def make_ready(self, patience_s):
        return True

    def run(self, task, on_progress):
        name, pages = task.path.read_bytes().split()[-2:]
        for _ in range(int(pages)):
            on_progress()
            self.pages.append(name.decode())
            self.arrivals.pop(len(self.pages), list)()
            on_progress()
        result = unread_result("The page is blank.")
        return [FoundEcg(result, pack(result))]


@pytest.fixture
def queue(rig):
    return Queue(rig)


def test_a_few_files_are_read_in_their_order(queue):
    queue.add_heap(8)
    assert queue.work(8) == [f"heap{number}" for number in range(8)]


def test_the_last_file_of_a_heap_waits_for_few(queue):
    queue.add_heap(40)
    queue.work(3)
    queue.add("stemi")
    assert queue.work(1)[-1] == "stemi"


def test_a_single_file_goes_ahead_of_a_heap_that_keeps_coming(queue):
    queue.add_heap(20, "archive")
    queue.work(3)
    queue.add("stemi", "emergency")
    for number in range(20):
        queue.add(f"more{number}", "archive")
    assert queue.work(1)[-1] == "stemi"


def test_a_file_behind_a_zip_file_waits_for_few(queue):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for number in range(30):
            archive.writestr(f"{number}.png", picture() + b" member%d 1" % number)
    receive(queue.rig.gateway, packed.getvalue(), Arrival("dicom", "ward", "heap.zip"))
    queue.add("stemi")
    assert queue.work(2) == ["member0", "stemi"]


def test_a_heap_is_read_although_new_files_never_stop(queue):
    queue.add_heap(12)
    for number in range(36):
        queue.add(f"new{number}", f"cart {number}")
        queue.work(1)
    assert [name for name in queue.pages if name.startswith("heap")] == [f"heap{n}" for n in range(12)]


@pytest.mark.parametrize("backlog", [False, True])
def test_a_long_file_lets_a_new_one_in_between_its_pages(queue, backlog):
    queue.add("long", pages=8, backlog=backlog)
    queue.arrivals[5] = lambda: queue.add("stemi")
    assert queue.work(1) == ["long"] * 5 + ["stemi"] + ["long"] * 3
    assert queue.rig.sql("SELECT item_id FROM ecgs ORDER BY id") == [(2,), (1,)]


def test_a_file_that_was_let_in_and_is_long_itself_goes_back(queue):
    queue.add("first", pages=5)
    queue.add("second", pages=9)
    assert queue.work(1) == ["first"] * 3 + ["second"] * 3 + ["first"] * 2
    assert queue.rig.sql("SELECT attempts, crashes FROM jobs") == [(0, 0)]
    assert queue.work(1)[8:] == ["second"] * 9


def test_a_child_takes_another_call_between_steps_and_can_give_one_up(request):
    child = ChildProcess(list)
    request.addfinalizer(child.close)
    inner = []
    outer = child.call(steps.two_steps, 60, lambda: inner.append(child.call(steps.two_steps, 60)))
    assert inner == [outer] * 2
    with pytest.raises(ZeroDivisionError):
        child.call(steps.crash, 60, lambda: 1 / 0)
    assert child.call(steps.two_steps, 60) == outer

    def let_a_crash_in():
        with pytest.raises(WorkerError):
            child.call(steps.crash, 60)

    with pytest.raises(NoWorkerError):
        child.call(steps.two_steps, 60, let_a_crash_in)


def test_two_workers_do_not_both_turn_to_the_oldest_while_a_new_file_waits(queue):
    second = Dispatcher(queue.runtime, "2", queue, threading.Semaphore())
    queue.add_heap(40)
    for number in range(6):
        queue.add(f"stemi{number}")
        queue.work(1)
        second.step()
        assert f"stemi{number}" in queue.pages[-2:]
