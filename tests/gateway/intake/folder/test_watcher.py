import os
import shutil
import stat
from pathlib import Path

import pytest

from pipeline.options import Limits
from pipeline.sources.formats import looks_complete
from tests.gateway.peers import patient_id, text_of
from tests.gateway.samples import blank_page, ecg_file, picture
from tests.gateway.waiting import until


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "BMP", "PDF", "WEBP", "GIF", "DICOM", "TIFF pages"])
def test_a_cut_off_file_is_told_from_a_whole_one(kind):
    pages = [blank_page().effect_spread(2) for _ in kind.split()]
    data = ecg_file("T1") if kind == "DICOM" else picture(*pages, kind=kind.split()[0])
    assert looks_complete(data, Limits())
    assert not any(looks_complete(data[: int(len(data) * share)], Limits()) for share in (0, 0.1, 0.6, 0.9))


def test_a_cut_off_heic_file_is_told_from_a_whole_one():
    data = (Path(__file__).parents[3] / "pipeline" / "sources" / "picture.heic").read_bytes()
    assert [looks_complete(part, Limits()) for part in (data, data[:-5], data[:60])] == [True, False, False]


def test_a_half_written_file_is_waited_for(scanner):
    scan, data = scanner(), picture(kind="JPEG")
    path = scan.rig.drop / "T1_a.jpg"
    path.write_bytes(data[:1000])
    assert scan.after(10) == []
    path.write_bytes(data)
    assert (scan.after(0.01), scan.after(1), scan.left()) == ([], ["T1_a.jpg"], [])
    ((key,),) = scan.rig.sql("SELECT file_key FROM items")
    assert scan.rig.gateway.files.read(key) == data


def test_a_file_that_stays_cut_off_is_reported_but_left_for_its_writer_to_finish(scanner):
    scan = scanner()
    path = scan.rig.drop / "T1_a.png"
    path.touch()
    assert (scan.after(30), scan.left()) == (["T1_a.png"], ["T1_a.png"])
    path.write_bytes(picture())
    assert (scan.after(1), scan.left()) == (["T1_a.png"] * 2, [])
    (scan.rig.drop / "T2_b.png").touch()
    assert (len(scan.after(400)), scan.left()) == (3, [])


def test_odd_names_are_taken_and_temporary_files_and_links_are_not(scanner, tmp_path):
    scan, outside = scanner(), tmp_path / "outside"
    drop = scan.rig.drop
    for folder in (drop / "ward 3", outside):
        folder.mkdir()
    taken = [
        "T1_Müller 李.PDF",
        "T2_no extension",
        "T3_picture.json",
        "ward 3/T4_a.png",
        os.fsdecode(b"T5_\xff\n.png"),
    ]
    ignored = [".T6_a.png", "._T7_a.png", "T8_a.png.part", "T9_a.TMP", "Thumbs.db", "~$T10_a.png"]
    for path in [*(drop / name for name in taken + ignored), outside / "T11_a.png"]:
        path.write_bytes(picture())
    (drop / "T12_link.png").symlink_to(outside / "T11_a.png")
    (drop / "linked").symlink_to(outside)
    os.mkfifo(drop / "T13_pipe.png")
    assert sorted(scan.after(1)) == sorted([*taken[:4], "T5_? .png"])
    assert scan.left() == sorted([*ignored, "T12_link.png"])
    for path in scan.rig.config.data_dir.rglob("*"):
        assert "T" not in path.name and not stat.S_IMODE(path.stat().st_mode) & 0o077


def test_a_sidecar_is_waited_for_and_goes_with_its_scan(scanner):
    scan = scanner(folder={"sidecar_wait_s": 5})
    (scan.rig.drop / "scan1.dcm").write_bytes(ecg_file())
    assert scan.after(2) == []
    (scan.rig.drop / "SCAN1.DCM.XML").write_text("<a><mrn>T1</mrn>")
    assert scan.after(1) == []
    (scan.rig.drop / "SCAN1.DCM.XML").write_text("<a><mrn>T1</mrn></a>")
    assert (scan.after(1), scan.left()) == (["scan1.dcm"], [])
    scan.rig.work()
    assert scan.rig.ecg().patient.identifier == "T1"


@pytest.mark.parametrize("restart", [False, True])
def test_a_late_sidecar_is_never_given_to_the_next_scan_of_that_name(scanner, restart):
    scan = scanner()
    (scan.rig.drop / "scan.dcm").write_bytes(ecg_file())
    scan.after(1)
    if restart:
        scan.restart()
    (scan.rig.drop / "scan.json").write_text('{"mrn": "T1"}')
    scan.after(1)
    (scan.rig.drop / "scan.dcm").write_bytes(ecg_file())
    scan.after(1)
    scan.rig.work()
    assert (scan.left(), scan.rig.sql("SELECT state FROM ecgs")) == (["refused/scan.json"], [("held",)] * 2)


def test_one_sidecar_serves_two_scans_and_then_goes(scanner):
    scan = scanner()
    for name in ("a.dcm", "a.dicom"):
        (scan.rig.drop / name).write_bytes(ecg_file())
    (scan.rig.drop / "a.csv").write_text("MRN\nT1\n")
    scan.after(1)
    scan.rig.work()
    assert (scan.left(), scan.rig.sql("SELECT claimed_patient_id FROM ecgs")) == ([], [("T1",)] * 2)


def test_a_required_sidecar_that_does_not_come_holds_the_result(scanner):
    scan = scanner(folder={"sidecar": "required"})
    (scan.rig.drop / "T1_a.dcm").write_bytes(ecg_file())
    scan.after(1)
    scan.rig.work()
    assert "sidecar" in scan.rig.ecg().hold_reason


def test_taken_files_can_be_moved_and_one_dropped_twice_is_one_item(scanner, tmp_path):
    done, data = tmp_path / "drop" / "done", picture()
    done.mkdir(parents=True)
    scan = scanner(folder={"move_to": str(done)})
    for _ in range(2):
        (scan.rig.drop / "T1_a.png").write_bytes(data)
        assert (scan.after(1), scan.left()) == (["T1_a.png"], ["done/1-T1_a.png"])


def test_a_file_over_the_limit_is_set_aside_and_its_patient_is_told(make_rig):
    rig = make_rig(limits={"max_file_mb": 0.05})
    (rig.drop / "T1_big.dcm").write_bytes(ecg_file())
    result = rig.start().ehr.wait()
    assert patient_id(result) == "T1" and "over the limit of 0.05 MB" in text_of(result)
    until((rig.drop / "refused" / "T1_big.dcm").exists)


def test_a_folder_that_vanishes_and_returns_needs_no_restart(make_rig):
    rig = make_rig().start()

    def problem():
        return next(part.problem for part in rig.service.runtime.health.parts() if part.kind == "folder")

    for number in (1, 2):
        shutil.rmtree(rig.drop)
        assert "No such file" in until(problem)
        rig.drop.mkdir()
        (rig.drop / f"T{number}_a.dcm").write_bytes(ecg_file())
        assert patient_id(rig.ehr.wait(number)) == f"T{number}"
        until(lambda: not problem())


def test_a_single_ecg_goes_ahead_of_a_burst_and_a_burst_ahead_of_the_backlog(scanner, tmp_path):
    backlog = scanner(folder={"backlog": True, "name": "archive"})
    rig = backlog.rig
    (rig.drop / "B1_old.png").write_bytes(picture())
    backlog.after(1)
    burst = scanner()
    for number in range(4):
        (rig.drop / f"L{number}_a.png").write_bytes(picture())
    burst.after(1)
    rig.upload(picture(), name="single")
    order = rig.sql("SELECT file_name FROM jobs JOIN items ON items.id = item_id ORDER BY rank, jobs.id")
    assert [name[:2] for (name,) in order] == ["L0", "si", "L1", "L2", "L3", "B1"]


def test_an_archives_sidecars_are_waited_for_until_its_copying_ends(scanner):
    scan = scanner(folder={"backlog": True, "sidecar_wait_s": 5})
    for name in ("a.png", "b.png", "c.png"):
        (scan.rig.drop / name).write_bytes(picture())
        assert scan.after(4) == []
    (scan.rig.drop / "a.csv").write_text("MRN\nT1\n")
    assert (scan.after(1), len(scan.after(5))) == (["a.png"], 3)


def test_a_file_that_trips_the_intake_keeps_no_other_waiting(scanner, monkeypatch):
    scan = scanner()
    monkeypatch.setattr(
        "gateway.intake.folder.dropped_file.looks_complete", lambda data, _limits: 1 / (len(data) - 3)
    )
    (scan.rig.drop / "T1_a.png").write_bytes(b"odd")
    (scan.rig.drop / "T2_a.png").write_bytes(picture())
    assert (scan.after(1), scan.left()) == (["T2_a.png"], ["T1_a.png"])
    assert "ZeroDivisionError" in scan.runtime.health.parts()[0].problem


def test_subfolders_with_odd_first_letters_are_scanned_and_those_of_a_nas_are_not(scanner):
    scan = scanner()
    wards, system = (
        ["#3 West", "$ICU", "@ED", "~old"],
        ["#recycle", "#snapshot", "@eaDir", "$RECYCLE.BIN", "~snapshot"],
    )
    for name in wards + system:
        (scan.rig.drop / name).mkdir()
        (scan.rig.drop / name / "T1_a.png").write_bytes(picture())
    assert scan.after(1) == [f"{name}/T1_a.png" for name in wards]


@pytest.mark.parametrize("order", ["before", "after"])
def test_companions_make_no_item(scanner, order):
    scan = scanner(folder={"companion_patterns": ["*_THUMB.png", "*.job"]})
    names = [
        "T1_a.txt",
        "T1_a.XST",
        "T1_a.png.md5",
        "T1_a.png:Zone.Identifier",
        "T1_a.odd",
        "T1_daily.log",
        "T1_b.job",
    ]
    first, second = dict.fromkeys(names, b"[Ticket]") | {"T1_a_thumb.png": picture()}, {"T1_a.png": picture()}
    for files in (first, second) if order == "before" else (second, first):
        for name, content in files.items():
            (scan.rig.drop / name).write_bytes(content)
        scan.after(10)
    assert scan.after(400) == ["T1_a.png"] and not scan.problems()
    kept = ["T1_a.odd", "T1_a_thumb.png", "T1_b.job", "T1_daily.log"]
    assert scan.left() == ["T1_a.png:Zone.Identifier", *(f"refused/{name}" for name in kept)]


def test_a_picture_with_a_companions_ending_and_a_lone_unknown_file_are_scans(scanner):
    scan = scanner()
    (scan.rig.drop / "T1_a.txt").write_bytes(picture())
    (scan.rig.drop / "T2_a.odd").write_bytes(b"what is this")
    (scan.rig.drop / "T1_a.jpg").write_bytes(b"damaged")
    assert sorted(scan.after(30)) == ["T1_a.jpg", "T1_a.txt", "T2_a.odd"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("export.xml", b"<a>" + b"1 " * 9000 + b"</a>", "unknown format"),
        ("T1_a.png.part", picture(), "temporary name"),
    ],
    ids=["set aside", "never renamed"],
)
def test_what_may_be_an_ecg_is_not_left_behind_in_silence(scanner, name, content, words):
    scan = scanner()
    (scan.rig.drop / name).write_bytes(content)
    assert (scan.after(60), scan.problems()) == ([], {})
    assert scan.after(600) == [] and words in scan.problems()["left_behind"]
    scan.restart()
    assert scan.after(600) == [] and words in scan.problems()["left_behind"]
    (scan.rig.drop / scan.left()[0]).unlink()
    assert (scan.after(1), scan.problems()) == ([], {})
