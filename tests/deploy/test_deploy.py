import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from gateway.config import load_config
from gateway.service.alarms.channels import channels
from tests.deploy.stand_ins import stand_in_wheel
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


def test_install_then_failed_upgrade_then_upgrade(tmp_path):
    peer("systemd-sysusers")
    if os.geteuid() != 0:
        missing("the installer sets file owners, which needs root")
    root = tmp_path / "root"

    def install(version, program):
        wheels = stand_in_wheel(tmp_path / version, "ecg-gateway", version, program=program).parent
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

    open_listener = '[dicom]\nhost = "0.0.0.0"\n'
    config.write_text(open_listener)
    real = f"[{sys.executable!r}, '-m', 'gateway', *sys.argv[1:]], cwd={str(DEPLOY.parent)!r}"
    broken = install("1.1", f"import subprocess; return subprocess.call({real})")
    assert broken.returncode != 0 and "dicom.allowed_addresses" in broken.stderr
    assert "nothing was changed" in broken.stderr
    assert run(program).stdout == "one\n"
    assert len(list((root / "opt/ecg-gateway/releases").iterdir())) == 1

    assert install("1.2", "print('two')").returncode == 0
    assert run(program).stdout == "two\n"
    assert run(root / "opt/ecg-gateway/previous/bin/ecg-gateway").stdout == "one\n"
    assert config.read_text() == open_listener


def test_the_example_configuration_is_safe_as_it_stands():
    config = load_config(DEPLOY.parent / "config.example.toml")
    assert (config.dicom.host, config.web.host, config.hl7.listener) == ("127.0.0.1", "127.0.0.1", None)
    assert not (config.destinations or config.dicom.worklist or channels(config) or config.web.oidc)
    assert not (config.retention.days or config.folders[0].filename_pattern or config.web.admins_confirm)


@pytest.mark.parametrize(
    "wrong", [["--nonsense"], ["--wheels"], ["--wheels", "/nowhere"], ["--wheels", ".", "--any-torch"]]
)
def test_a_wrong_call_installs_nothing(tmp_path, wrong):
    assert run(DEPLOY / "install.sh", "--root", tmp_path, *wrong).returncode == 2
    assert not list(tmp_path.iterdir())
