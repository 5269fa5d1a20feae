"""`process` in the test's own process, for what needs no worker that can crash."""

import csv
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gateway.batch import command, task
from gateway.cli import process as cli

STAND_IN = Path(__file__).with_name("stand_in")


def use_stand_in(monkeypatch, log):
    """The pipeline's stand-in, with the real identity."""
    monkeypatch.setenv("STAND_IN_LOG", str(log))
    monkeypatch.setenv("STAND_IN_KEEPS_IDENTITY", "1")
    # So that it is put back afterwards.
    monkeypatch.setitem(sys.modules, "pipeline.analyze", None)
    exec((STAND_IN / "sitecustomize.py").read_text(), {})


def process(*arguments):
    """Returns the exit status and all that was printed."""
    child = SimpleNamespace(call=lambda function, _limit_s: function(list))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task.Children, "own", lambda _: child)
        patch.setattr(task, "_fall_silent", list)
        patch.setattr(command, "interrupt_on_stop", list)
        done = CliRunner().invoke(cli.commands, ["--jobs", "1", *map(str, arguments)], catch_exceptions=False)
    return done.exit_code, done.output


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
