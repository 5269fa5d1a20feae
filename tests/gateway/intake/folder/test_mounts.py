import subprocess

from gateway.intake.folder.mounts import MountWatch, mount_of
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


def test_a_share_that_was_never_mounted_is_known_from_fstab(rig, tmp_path, monkeypatch):
    fstab, (folder,) = tmp_path / "fstab", rig.config.folders
    monkeypatch.setattr("gateway.intake.folder.mounts._FSTAB", fstab)
    found = []
    for line in ("# //nas/ecg {} cifs defaults", "//nas/ecg {} cifs noauto", "//nas/ecg {} cifs nofail 0 0"):
        fstab.write_text("/dev/sda1 / ext4 defaults 0 1\n/dev/sda2 none swap sw\n" + line.format(rig.drop))
        found.append(bool(MountWatch(rig.config, folder).missing(mount_of(rig.drop))))
    assert found == [False, False, True]
