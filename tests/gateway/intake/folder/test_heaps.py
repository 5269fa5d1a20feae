import os
import time

import PIL.Image
import pytest

from storage.jobs import BURST_RANK, SINGLE_RANK, lease_job
from tests.gateway.samples import picture
from tests.pipeline.sources.carts import writers

PAGE = picture(PIL.Image.new("RGB", (8, 8)))
LONG_AGO_S = 1_500_000_000


@pytest.fixture
def scan(scanner, monkeypatch):
    """Each round takes four files."""
    for module in ("turns", "contents"):
        monkeypatch.setattr(f"gateway.intake.folder.{module}.MOST_FILES", 4)
    return scanner()


def drop(scan, names, content=PAGE, *, old=False):
    for name in names:
        path = scan.rig.drop / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        if old:
            os.utime(path, (LONG_AGO_S, LONG_AGO_S))


def heap(count, start=0, folder=""):
    return [f"{folder}H{number:02}_a.png" for number in range(start, start + count)]


def next_to_be_read(scan):
    job = lease_job(scan.rig.gateway.database, "node", 600, backlog=True)
    return scan.rig.sql(f"SELECT file_name FROM items WHERE id = {job.item_id}")[0][0]


@pytest.mark.parametrize("old", [False, True], ids=["written", "moved in"])
@pytest.mark.parametrize("name", ["S1_a.png", "a ward/S1_a.png", "z ward/S1_a.png"])
def test_a_new_file_is_taken_and_read_ahead_of_a_heap(scan, name, old):
    drop(scan, heap(20, folder="many/"))
    assert len(scan.after(1)) == 4
    drop(scan, [name], old=old)
    assert name in scan.after(1) and len(scan.left()) == 9
    assert name in [next_to_be_read(scan) for _ in range(3)]


def test_a_fresh_scan_goes_ahead_of_an_archive_that_is_still_being_copied(scan):
    drop(scan, heap(20), old=True)
    scan.after(1)
    drop(scan, ["S1_a.png"])
    drop(scan, heap(20, start=20), old=True)
    assert "S1_a.png" in scan.after(1)
    ranks = dict(scan.rig.sql("SELECT file_name, rank FROM jobs JOIN items ON items.id = item_id"))
    assert ranks["S1_a.png"] == SINGLE_RANK


@pytest.mark.parametrize("subfolders", [False, True])
def test_the_files_of_a_fresh_heap_do_not_pass_for_single_ones(scan, subfolders):
    for start in range(0, 24, 6):
        drop(scan, [f"{name}.d/{name}" if subfolders else name for name in heap(6, start)])
        scan.after(1)
    assert len(scan.rig.sql(f"SELECT id FROM jobs WHERE rank < {BURST_RANK}")) == 1


def test_a_scan_that_is_moved_in_right_behind_a_heap_is_its_newest(scan):
    drop(scan, heap(20))
    time.sleep(0.02)  # The kernel's file times tick coarsely.
    drop(scan, ["S1_a.png"], old=True)
    scan.after(1)
    assert scan.rig.sql("SELECT file_name FROM items ORDER BY received_at")[-1] == ("S1_a.png",)


def test_a_heap_goes_in_whole_amid_new_files_and_keeps_its_order_of_arrival(scan):
    drop(scan, heap(12))
    for start in range(20, 50, 6):
        drop(scan, heap(6, start))
        taken = scan.after(1)
    assert set(heap(12)) <= set(taken) and scan.left()
    while scan.left():
        scan.after(1)
    in_order = [name for (name,) in scan.rig.sql("SELECT file_name FROM items ORDER BY received_at")]
    assert in_order == heap(12) + heap(30, start=20)


def test_files_that_keep_failing_take_no_turns_from_the_rest(scan, monkeypatch):
    monkeypatch.setattr(
        "gateway.intake.folder.dropped_file.looks_complete", lambda data, _limits: 1 / (len(data) - 3)
    )
    drop(scan, heap(4), b"odd")
    drop(scan, heap(4, start=4))
    drop(scan, heap(4, start=8), b"odd")
    for _ in range(4):
        taken = scan.after(1)
        assert "ZeroDivisionError" in scan.problems()["folder"]
    assert sorted(taken) == heap(4, start=4)


def test_in_a_heap_each_scan_still_gets_its_own_sidecar_or_carts_file(scan):
    for number in range(6):
        drop(scan, [f"{number}.png"])
        drop(scan, [f"{number}.json"], b'{"mrn": "T%d"}' % number)
    drop(scan, ["cart.png"])
    cart = writers.muse(patient="<PatientID>T7</PatientID>")
    drop(scan, ["cart.xml"], cart.encode())
    for _ in range(4):
        taken = scan.after(1)
    expected = {f"{number}.png": [f"T{number}"] for number in range(6)}
    assert dict(zip(taken, scan.claimed(), strict=True)) == expected | {
        "cart.png": ["T7"],
        "cart.xml": ["T7"],
    }
    assert scan.left() == []


def test_a_round_that_runs_over_its_time_takes_only_the_newest_files(scanner, monkeypatch):
    scan = scanner()
    drop(scan, heap(70))
    drop(scan, ["S1_a.png"])

    def slow_share(*_arguments):
        scan.pass_time(0.2)
        return True

    monkeypatch.setattr("gateway.intake.folder.dropped_file.looks_complete", slow_share)
    assert scan.after(1) == [*heap(3), *heap(2, start=68), "S1_a.png"]
