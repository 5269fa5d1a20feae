import errno
import io
import mmap
import os

import PIL.Image
import pytest
from PIL import TiffImagePlugin

from gateway.intake.folder.fs_events import FolderEvents
from gateway.runtime.mounts import Mount
from tests.gateway.samples import ecg_file, picture
from tests.gateway.waiting import until


def noise():
    return PIL.Image.effect_noise((200, 150), 60)


def page_by_page():
    """A PDF of one page, and the bytes that add a second."""
    file = io.BytesIO()
    noise().save(file, "PDF")
    first = file.getvalue()
    noise().save(file, "PDF", append=True)
    return first, file.getvalue()[len(first) :]


def test_an_open_file_is_read_and_stays_until_its_writer_has_finished(scanner):
    scan, (first, rest) = scanner(), page_by_page()
    with (scan.rig.drop / "T1_a.pdf").open("wb", buffering=0) as file:
        file.write(first)
        scan.restart()
        assert (scan.after(10), scan.after(15)) == ([], ["T1_a.pdf"])
        scan.after(5000)
        assert scan.left() == ["T1_a.pdf"] and "not let go" in scan.problems()["left_behind"]
        file.write(rest)
    scan.after(1)
    scan.after(60)
    assert (scan.originals(), scan.left(), scan.problems()) == ([first, first + rest], [], {})


def test_half_a_page_from_a_writer_at_work_is_not_reported_as_unreadable(scanner):
    scan, data = scanner(), picture(noise())
    with (scan.rig.drop / "T1_a.png").open("wb", buffering=0) as file:
        file.write(data[:900])
        assert scan.after(120) == []
        file.write(data[900:])
    scan.after(1)
    assert (scan.originals(), scan.left()) == ([data], [])


def test_without_the_right_to_a_lease_events_tell_a_writer_from_a_reader(tmp_path, request):
    events, path = FolderEvents(recursive=True), tmp_path / "a.pdf"
    request.addfinalizer(events.close)
    events.watch(tmp_path)
    with path.open("wb", buffering=0) as file:
        file.write(b"page")
        path.read_bytes()
        path = path.rename(tmp_path / "b.pdf")
        until(lambda: events.has_writer(path))
    until(lambda: not events.has_writer(path))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("kind", ["PDF", "TIFF"])
def test_a_writer_that_closes_between_pages_finds_its_file_and_keeps_its_patient(scanner, kind, restart):
    scan = scanner()
    path = scan.rig.drop / f"scan.{kind}"
    noise().save(path)
    (scan.rig.drop / "scan.json").write_text('{"mrn": "T1"}')
    for count in (1, 2):
        assert len(scan.after(1)) == len(scan.after(45)) == count
        add_page(path, kind)
        if restart:
            scan.restart()
    whole = path.read_bytes()
    scan.after(61)
    assert (scan.originals()[-1], scan.claimed(), scan.left()) == (whole, [["T1"]] * 3, [])


def add_page(path, kind):
    if kind == "PDF":
        noise().save(path, append=True)
        return
    with TiffImagePlugin.AppendingTiffWriter(path) as file:
        noise().save(file, "TIFF")


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("at_offset", [False, True])
def test_a_page_that_is_added_after_the_file_has_gone_is_joined_to_it(scanner, at_offset, restart):
    scan, (first, rest) = scanner(), page_by_page()
    path = scan.rig.drop / "T1_a.pdf"
    path.write_bytes(first)
    path.with_suffix(".json").write_text('{"mrn": "T1"}')
    assert (scan.after(600), scan.left()) == (["T1_a.pdf"], [])
    if restart:
        scan.restart()
    path.write_bytes(bytes(len(first)) + rest if at_offset else rest)
    scan.after(1)
    if restart:
        scan.restart()
    scan.after(61)
    assert (scan.originals(), scan.left()) == ([first, first + rest], [])
    assert scan.claimed() == [["T1", "T1"]] * 2


@pytest.mark.parametrize("first", [b"", bytes(9000), b"%PDF-1.4"], ids=["empty", "zeros", "header"])
def test_an_old_file_with_nothing_in_it_gives_no_later_scan_its_patient(scanner, first):
    scan = scanner()
    (scan.rig.drop / "scan.pdf").write_bytes(first)
    (scan.rig.drop / "scan.json").write_text('{"mrn": "T1"}')
    scan.after(400)
    scan.restart()
    noise().save(scan.rig.drop / "scan.pdf")
    scan.after(10)
    assert scan.claimed() == [["T1"], []]


@pytest.mark.parametrize(("pause_s", "restart"), [(5, False), (100, False), (5, True)])
def test_another_scan_under_the_same_name_never_inherits_the_patient(scanner, pause_s, restart):
    scan = scanner()
    path = scan.rig.drop / "scan.pdf"
    noise().save(path)
    (scan.rig.drop / "scan.json").write_text('{"mrn": "T1"}')
    scan.after(pause_s)
    path.write_bytes(b"".join(page_by_page()))
    if restart:
        scan.restart()
    scan.after(pause_s)
    (scan.rig.drop / "next.pdf").write_bytes(page_by_page()[0])
    (scan.rig.drop / "next.json").write_text('{"mrn": "T2"}')
    scan.after(pause_s)
    (scan.rig.drop / "next.json").write_text('{"mrn": "T3"}')
    scan.after(2)
    (scan.rig.drop / "next.pdf").write_bytes(page_by_page()[0])
    scan.after(pause_s)
    assert scan.claimed() == [["T1"], [], ["T2"], ["T3"]]


def test_a_restart_does_not_take_a_scan_again_without_its_sidecar(scanner):
    scan = scanner(folder={"sidecar": "required"})
    noise().save(scan.rig.drop / "scan.pdf")
    (scan.rig.drop / "scan.json").write_text('{"mrn": "T1", "dob": "1960-01-31"}')
    assert (scan.after(1), scan.left()) == (["scan.pdf"], ["scan.pdf"])
    scan.restart()
    assert (scan.after(61), scan.left()) == (["scan.pdf"], [])


@pytest.mark.parametrize("kind", ["BMP", "TIFF", "PNG", "PDF", "DICOM"])
def test_a_file_that_is_sized_first_is_read_when_it_has_been_filled(scanner, kind):
    scan, data = scanner(), ecg_file() if kind == "DICOM" else picture(noise(), kind=kind)
    path = scan.rig.drop / "T1_a"
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    assert (scan.after(15), scan.left()) == ([], ["T1_a"])
    with path.open("r+b") as file:
        file.write(data)
    scan.after(61)
    assert (scan.originals(), scan.left()) == ([data], [])


def test_a_file_that_is_filled_without_a_change_in_its_times_is_read_again(scanner):
    scan, data = scanner(), picture(noise())
    path = scan.rig.drop / "T1_a.png"
    path.write_bytes(bytes(len(data)))
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        content[:] = bytes(len(data))
        scan.after(301)
        content[:] = data
    scan.after(21)
    scan.after(1)
    assert (scan.originals()[-1], scan.left()) == (data, [])


def test_on_a_share_a_file_stays_longer_and_one_in_use_is_no_fault(scanner, monkeypatch):
    def in_use(*_arguments, **_options):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr("gateway.intake.folder.watcher.mount_of", lambda path: Mount(str(path), "cifs", "/"))
    scan = scanner()
    noise().save(scan.rig.drop / "T1_a.pdf")
    assert (scan.after(1), scan.after(250), scan.left()) == (["T1_a.pdf"],) * 3
    with monkeypatch.context() as server:
        server.setattr(os, "unlink", in_use)
        scan.after(60)
    assert (scan.left(), scan.problems()) == (["T1_a.pdf"], {})
    assert (len(scan.after(1)), scan.left()) == (1, [])


def test_a_pause_in_the_middle_of_a_further_page_is_not_reported_as_unreadable(scanner):
    scan, (first, rest) = scanner(), page_by_page()
    for piece in (first, rest[:5000], rest[5000:]):
        with (scan.rig.drop / "T1_a.pdf").open("ab") as file:
            file.write(piece)
        scan.after(45)
    assert scan.originals() == [first, first + rest]
