"""Runs a test again inside namespaces of its own, for peers that listen on every interface and for mounts."""

import functools
import os
import subprocess
import sys
from pathlib import Path

from tests.support import missing, peer

_INSIDE = "ECG_GATEWAY_TEST_ISOLATED"


def isolated(test):
    """Only loopback exists there, and whatever the test starts or mounts ends with it."""

    @functools.wraps(test)
    def run(*arguments, **fixtures):
        if os.environ.get(_INSIDE):
            return test(*arguments, **fixtures)
        unshare = [peer("unshare"), "--net", "--mount", "--pid", "--fork", "--kill-child"]
        if subprocess.run([*unshare, "true"], capture_output=True).returncode:
            missing("this test needs the right to make namespaces")
        script = f'{peer("ip")} link set lo up && "$@"'
        node = f"{test.__code__.co_filename}::{test.__name__}"
        command = [
            *unshare,
            "sh",
            "-c",
            script,
            "sh",
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "--tb=short",
            node,
        ]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
        root = Path(__file__).parents[2]
        done = subprocess.run(
            command, cwd=root, env=environment | {_INSIDE: "1"}, capture_output=True, text=True
        )
        if " skipped" in done.stdout.rstrip().rpartition("\n")[2]:
            missing(done.stdout)
        assert done.returncode == 0, done.stdout + done.stderr

    return run
