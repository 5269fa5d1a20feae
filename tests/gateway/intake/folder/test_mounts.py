import subprocess
from contextlib import nullcontext
from pathlib import Path

import pytest

from gateway.runtime.mounts import Mount, NotMountedError, require_mounted
from gateway.runtime.pdf_folders import watch_pdf_folders
from tests.gateway.isolation import isolated
from tests.gateway.samples import picture
from tests.support import peer


@isolated
def test_an_unmounted_share_is_noticed_also_after_a_restart(scanner, tmp_path):
    share, elsewhere = tmp_path / "ward 3", tmp_path / "elsewhere"
    for folder in (share / "scans", elsewhere / "scans"):
        folder.mkdir(parents=True)
    for how in (["-t", "tmpfs", "share"], ["--bind", elsewhere]):
        subprocess.run([peer("mount"), *how, share], check=True)
        (share / "scans").mkdir(exist_ok=True)
        scan = scanner(folder={"path": str(share / "scans")})
        scan.after(1)
        assert not scan.problems()
        subprocess.run([peer("umount"), "--lazy", share], check=True)
        scan.after(1)
        assert "ward 3 is not mounted" in scan.problems()["folder"]
        scan.restart()
        (share / "scans" / f"T1_{how[0]}.png").write_bytes(picture())
        assert f"T1_{how[0]}.png" in scan.after(1) and "not mounted" in scan.problems()["folder"]
    scan = scanner(folder={"path": str(share / "scans"), "mounted": False})
    scan.after(1)
    assert not scan.problems()
    check_that_nothing_goes_to_a_bare_folder(scanner, tmp_path / "kept")


def check_that_nothing_goes_to_a_bare_folder(scanner, kept):
    """Part of the test above, since each pair of namespaces costs seconds."""

    def problems():
        scan.after(1)
        watch_pdf_folders(scan.runtime)
        return [part.problem for part in scan.runtime.health.parts() if part.problem]

    kept.mkdir()
    mount = [peer("mount"), "-t", "tmpfs", "kept", kept]
    subprocess.run(mount, check=True)
    scan = scanner(folder={"move_to": str(kept)}, to_ehr={"pdf": "link", "pdf_folder": str(kept)})
    assert not problems()
    subprocess.run([peer("umount"), "--lazy", kept], check=True)
    (scan.rig.drop / "a.png").write_bytes(picture())
    (scan.rig.drop / "a.json").write_text('{"mrn": "T2"}')
    assert [f"{kept} is not mounted. Mount it" in each for each in problems()] == [True, True]
    assert (scan.claimed()[-1], scan.left(), list(kept.iterdir())) == (["T2"], ["a.json", "a.png"], [])
    subprocess.run(mount, check=True)
    assert (problems(), scan.left(), len(list(kept.iterdir()))) == ([], [], 2)


@pytest.mark.parametrize(
    ("file", "text", "is_missed"),
    [
        ("fstab", "# //nas/ecg {} cifs defaults", False),
        ("fstab", "//nas/ecg {} cifs noauto", False),
        (
            "fstab",
            "/dev/sda1 / ext4 defaults 0 1\n/dev/sda2 none swap sw\n//nas/ecg {} cifs nofail 0 0",
            True,
        ),
        ("remote-fs.target.wants/ecg.mount", "[Mount]\nWhat=//nas/ecg\nWhere={}\nType=cifs\n", True),
    ],
)
def test_a_share_that_was_never_mounted_is_known_from_the_system(
    rig, tmp_path, monkeypatch, file, text, is_missed
):
    monkeypatch.setattr("gateway.runtime.mounts._FSTAB", tmp_path / "fstab")
    monkeypatch.setattr("gateway.runtime.mounts._UNITS", tmp_path)
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text.format(rig.drop))
    with pytest.raises(NotMountedError, match=file) if is_missed else nullcontext():
        require_mounted(rig.config, rig.drop)


def test_a_bare_folder_that_the_sandbox_binds_is_no_share(rig, monkeypatch):
    seen = iter(Mount(str(rig.drop), kind, "/") for kind in ("cifs", "autofs", "ext4", "ext4"))
    monkeypatch.setattr("gateway.runtime.mounts.mount_of", lambda _folder: next(seen))
    require_mounted(rig.config, rig.drop)
    require_mounted(rig.config, rig.drop)
    with pytest.raises(NotMountedError) as refusal:
        require_mounted(rig.config, rig.drop)
    Path(refusal.value.strerror.partition("delete ")[2]).unlink()
    require_mounted(rig.config, rig.drop)
