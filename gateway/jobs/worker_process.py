"""The daemon's worker: a child process that carries out tasks. Only the child imports torch."""

import os
from functools import partial
from importlib import import_module

from gateway.config import Config
from gateway.jobs.task_types import FoundEcg, Task
from gateway.runtime.child_process import ChildProcess, OnProgress
from gateway.runtime.logs import set_up_logging

_NICENESS = 5
"""Busy workers must leave the daemon time to take a new ECG in, and to send a finished one."""


class WorkerProcess(ChildProcess):
    def __init__(self, config: Config) -> None:
        super().__init__(partial(self.prepare, config))
        self._config = config

    @staticmethod
    def prepare(config: Config) -> None:
        from pipeline.analyze import warm_up

        import_module("gateway.jobs.run_task")
        set_up_logging(config.log_level)
        warm_up()
        os.nice(_NICENESS)

    def run(self, task: Task, on_progress: OnProgress) -> list[FoundEcg]:
        return self.call(partial(_run, self._config, task), self._config.limits.max_page_s, on_progress)


def _run(config: Config, task: Task, on_progress: OnProgress) -> list[FoundEcg]:
    from gateway.jobs.run_task import run_task

    return run_task(config, task, on_progress)
