"""Replaces the pipeline in every process that has this folder on its PYTHONPATH.

A worker then starts in a moment, and does what the words in its input file say: one for each page.
"""

import importlib
import os
import signal
import sys
import time
import types
from dataclasses import replace
from pathlib import Path


def unreadable_result(source, reason):
    from pipeline.interpretation import Interpretation
    from pipeline.result import EcgResult, Reading

    return EcgResult(source, Reading("unreadable", reason), Interpretation.not_possible(reason))


def iter_results(path, *, pages, on_page, **options):
    from pipeline.result import Reading

    with Path(os.environ["STAND_IN_LOG"]).open("a", errors="replace") as log:
        print(path.name, os.getppid(), file=log)
    results = []
    for number, word in enumerate(path.read_text().split(), 1):
        if pages and number not in pages:
            continue
        on_page(None)
        if word == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if word == "raise":
            raise ZeroDivisionError(path.name)
        if word in ("hang", "slow"):
            time.sleep(600 if word == "hang" else 0.4)
        while word == "wait" and not Path(os.environ["STAND_IN_LOG"] + ".go").exists():
            time.sleep(0.05)
        reading = Reading("ok", assumptions=(word, str(options["hints"]), options["method"]))
        results.append(replace(unreadable_result(path.name, ""), reading=reading, pages=(number,)))
    return results or [unreadable_result(path.name, "The file has no such page.")]


class NoIdentity:
    source = None

    def __init__(self):
        from gateway.batch.particulars import Particulars

        self.before_reading = Particulars()

    def settle(self, _result):
        return self.before_reading


def file_identity(name, path, sidecars, settings):
    """The real one takes a second to import, so only a file with a sidecar gets it."""
    if not sidecars:
        return NoIdentity()
    sys.modules.pop("gateway.batch.settling")
    return importlib.import_module("gateway.batch.settling").FileIdentity(name, path, sidecars, settings)


if not os.environ.get("STAND_IN_KEEPS_IDENTITY"):
    settling = sys.modules["gateway.batch.settling"] = types.ModuleType("gateway.batch.settling")
    settling.FileIdentity = file_identity
analyze = sys.modules["pipeline.analyze"] = types.ModuleType("pipeline.analyze")
vars(analyze).update(iter_results=iter_results, warm_up=lambda: None)
