import os
import re
import stat
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from gateway.config import load_config
from tests.support import missing, peer

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = DEPLOY / "ecg-gateway.service"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_unit_is_valid_and_a_misspelt_key_would_show(tmp_path):
    verify = peer("systemd-analyze"), "verify", "--recursive-errors=no"
    checked = run(*verify, UNIT)
    assert checked.returncode == 0, checked.stderr
    (tmp_path / UNIT.name).write_text(UNIT.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert run(*verify, tmp_path / UNIT.name).returncode != 0


def test_the_unit_has_an_exposure_of_two_or_less():
    scored = run(peer("systemd-analyze"), "security", "--offline=true", "--threshold=20", UNIT)
    assert scored.returncode == 0, scored.stdout


def stand_in_wheel(folder, version, program):
    """In place of the real package, whose dependencies take minutes to install."""
    folder.mkdir()
    info = f"ecg_gateway-{version}.dist-info"
    with zipfile.ZipFile(folder / f"ecg_gateway-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr("stand_in.py", f"def main():\n    {program}\n")
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: ecg-gateway\nVersion: {version}\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/entry_points.txt", "[console_scripts]\necg-gateway = stand_in:main\n")
        wheel.writestr(f"{info}/RECORD", "")
    return folder


def test_install_then_failed_upgrade_then_upgrade(tmp_path):
    peer("systemd-sysusers")
    if os.geteuid() != 0:
        missing("the installer sets file owners, which needs root")
    root = tmp_path / "root"

    def install(version, program):
        wheels = stand_in_wheel(tmp_path / version, version, program)
        return run(DEPLOY / "install.sh", "--root", root, "--python", sys.executable, "--wheels", wheels)

    first = install("1.0", "print('one')")
    assert first.returncode == 0, first.stderr
    unit = (root / "etc/systemd/system/ecg-gateway.service").read_text()
    program = root / re.search(r"PATH=/([^:]+)", unit)[1] / "ecg-gateway"
    assert run(program).stdout == run(root / "usr/local/bin/ecg-gateway").stdout == "one\n"

    (account,) = (line for line in (root / "etc/passwd").read_text().splitlines() if "ecg-gateway:" in line)
    user, group = map(int, account.split(":")[2:4])
    config, data = root / "etc/ecg-gateway/config.toml", root / "var/lib/ecg-gateway"
    assert (stat.S_IMODE(config.stat().st_mode), config.stat().st_uid, config.stat().st_gid) == (
        0o640,
        0,
        group,
    )
    assert (stat.S_IMODE(data.stat().st_mode), data.stat().st_uid) == (0o700, user)
    (folder,) = load_config(config).folders
    assert stat.S_IMODE((root / folder.path.relative_to("/")).stat().st_mode) == 0o2770

    config.write_text("# edited\n")
    broken = install("1.1", "raise SystemExit(1)")
    assert broken.returncode != 0
    assert run(program).stdout == "one\n"
    assert len(list((root / "opt/ecg-gateway/releases").iterdir())) == 1

    assert install("1.2", "print('two')").returncode == 0
    assert run(program).stdout == "two\n"
    assert run(root / "opt/ecg-gateway/previous/bin/ecg-gateway").stdout == "one\n"
    assert config.read_text() == "# edited\n"


@pytest.mark.parametrize("wrong", [["--nonsense"], ["--wheels"]])
def test_a_wrong_call_installs_nothing(tmp_path, wrong):
    assert run(DEPLOY / "install.sh", "--root", tmp_path, *wrong).returncode == 2
    assert not list(tmp_path.iterdir())
