"""A worker that hangs on a red page, dies on a blue one and meets a bug on a green one."""

import os
import sys
import time
from types import SimpleNamespace

from gateway.jobs.worker_process import WorkerProcess
from pipeline.interpretation import Interpretation
from pipeline.result import EcgResult, Reading
from pipeline.sources import read_source


def iter_results(path, *, pages, limits, on_page, **_options):
    number = None
    for page in read_source(path, limits, pages):
        on_page(page)
        red, green, blue = page.image[0, 0] > 200
        if red and not green:
            time.sleep(600)
        if blue and not green:
            os._exit(1)
        if green and not red:
            raise ZeroDivisionError("Test Ann")
        number = page.number
        yield unread("The page is blank.", (number,))
    if number is None:
        yield unread("The file has no such page.", ())


def unread(reason, pages):
    return EcgResult("test", Reading("unreadable", reason), Interpretation.not_possible(""), pages)


class PoisonedWorker(WorkerProcess):
    @staticmethod
    def prepare(config):
        # Standing in for the whole module spares each replacement the seconds that torch takes to load.
        stand_in = SimpleNamespace(iter_results=iter_results, triaged=None, warm_up=list)
        sys.modules["pipeline.analyze"] = stand_in
        WorkerProcess.prepare(config)
