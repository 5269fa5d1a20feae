import argparse
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support import SYSTEM_PATH

DATABASES = ("sqlite", "postgresql")
_PROGRAMS = ("unshare", "ip", "mount", "storescu", "storescp")
_FAULTS_SHOWN = 20


def parse():
    parser = argparse.ArgumentParser("python -m tests.soak", description="See docs/soak.md.")
    add = parser.add_argument
    add("--database", choices=DATABASES, help="one SQLite node or two PostgreSQL nodes (default: each)")
    add("--ecgs", type=int, default=10_000, metavar="N", help="how many ECGs (default: 10000)")
    add("--pages", type=int, metavar="N", help="how many of them are pages (default: one in twenty)")
    add("--minutes", type=float, default=math.inf, metavar="N", help="send for no longer than this")
    add("--mishaps", type=int, default=2, metavar="N", help="how often each kind comes (default: 2)")
    add("--bad-acks", type=float, default=0.03, metavar="SHARE", help="of the EHR's answers (default: 0.03)")
    add("--seed", type=int, default=1, metavar="N", help="for the ECGs, mishaps and answers (default: 1)")
    add("--sabotage", action="store_true", help="run a gateway with faults put in, which must all be found")
    add("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.pages is None:
        options.pages = options.ecgs // 20
    if not 1 <= options.ecgs <= 80_000:
        parser.error("--ecgs goes from 1 to 80000: they are a second apart, and all of one day")
    if not 0 <= options.pages <= options.ecgs or options.mishaps < 0 or not 0 <= options.bad_acks < 1:
        parser.error("--pages goes from 0 to --ecgs, --mishaps starts at 0, and --bad-acks is under 1")
    if not options.minutes > 0:
        parser.error("--minutes must be over 0")
    if lacking := [name for name in _PROGRAMS if not shutil.which(name, path=SYSTEM_PATH)]:
        parser.error(f"{lacking[0]} is not installed; see .ci/run")
    if os.geteuid():
        parser.error("it needs root, for namespaces and a file system of its own")
    return options


def isolated(database):
    """Only loopback exists there, and whatever the soak starts or mounts ends with it."""
    root = Path(tempfile.mkdtemp(prefix="ecg-gateway-soak-"))
    # PostgreSQL's own user must reach its folder in there.
    root.chmod(0o711)
    print(f"\n{database}, in {root}", flush=True)
    unshare, ip = (shutil.which(name, path=SYSTEM_PATH) for name in ("unshare", "ip"))
    command = [unshare, "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    command += ["sh", "-c", f'{ip} link set lo up && "$@"', "sh", sys.executable, "-m", "tests.soak"]
    command += [*sys.argv[1:], "--database", database, "--inside", root]
    status = subprocess.run(command, env=os.environ | {"TMPDIR": str(root)}).returncode
    if status:
        print(f"FAILED. The logs and what the PACS received are kept in {root}")
    else:
        shutil.rmtree(root)
    return status


def soak(options):
    from tests.soak.run import Soak

    faults = Soak(options.inside, options.database, options).run()
    for kind, found in faults.items():
        print(f"{kind}: {len(found)}", *found[:_FAULTS_SHOWN], sep="\n  ")
    return not all(faults.values()) if options.sabotage else any(faults.values())


def main():
    options = parse()
    if options.inside:
        return int(soak(options))
    # As an exception, it ends the namespace too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return max([isolated(database) for database in ([options.database] if options.database else DATABASES)])


if __name__ == "__main__":
    sys.exit(main())
