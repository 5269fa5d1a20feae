"""Functions for a child process, in a module that is quick to import."""

import os


def two_steps(on_progress):
    on_progress()
    on_progress()
    return os.getpid()


def crash(on_progress):
    on_progress()
    os._exit(1)
