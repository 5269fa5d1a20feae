"""Nothing accepted is lost or sent under two IDs, whatever fails.

ECG_GATEWAY_RECOVERY_ECGS=200 runs the long version.
"""

import os
import random
import subprocess
import time
from collections import defaultdict
from contextlib import suppress

import pytest

from gateway.exports.dicom.common import dicom_bytes
from gateway.record.commands import deliveries
from gateway.runtime.status import snapshot
from tests.end_to_end.daemon import Daemon
from tests.gateway.isolation import isolated
from tests.gateway.peers import Ehr, field, patient_id
from tests.gateway.samples import ecg_file, order_message, waveform
from tests.gateway.waiting import free_port, until
from tests.storage.postgres import database_table, postgres
from tests.support import peer

ECGS = int(os.environ.get("ECG_GATEWAY_RECOVERY_ECGS", 24))
BURST = 4
MISHAPS = ("kill_worker", "ehr_away", "kill", "pacs_away", "kill_all")
ANSWERS = {"AA": 12, "late": 1, "wrong": 2, "AE": 2, "AR": 2, "hang_up": 1}


@pytest.mark.timeout(300 + 10 * ECGS)
@pytest.mark.parametrize(("database", "node_count"), [("sqlite", 1), ("postgresql", 2)])
def test_every_accepted_ecg_ends_delivered_or_parked_under_one_id(make_rig, database, node_count):
    chance, answers = random.Random(1), random.Random(2)
    ehr = Ehr(lambda _: answers.choices(list(ANSWERS), ANSWERS.values())[0])
    quick = {"to_ehr": {"timeout_s": 0.7}, "workers": {"lease_s": 4}, "delivery": {"max_rejections": 3}}
    rig = make_rig(database=database_table(database), ehr=ehr, **quick)
    peers = {"ehr_away": rig.ehr.start(), "pacs_away": rig.pacs.start()}
    nodes = []
    for number in range(node_count):
        ports = {"dicom": {"port": free_port()}, "hl7": {"listener": {"port": free_port()}}}
        nodes.append(
            Daemon(rig, rig.config_file(f"node{number}.toml", **ports), ports["dicom"]["port"]).start()
        )

    def read_so_far():
        return rig.sql("SELECT count(*) FROM ecgs")[0][0]

    patients, away = [f"PAT{number:04}" for number in range(ECGS)], None
    for round_number, start in enumerate(range(0, ECGS, BURST)):
        for patient in patients[start : start + BURST]:
            dataset = waveform(patient, stemi=chance.random() < 0.2)
            if chance.random() < 0.4:
                (rig.drop / f"{patient}_scan.dcm").write_bytes(dicom_bytes(dataset))
            else:
                until(lambda: rig.store(dataset, port=chance.choice(nodes).port) == 0)  # noqa: B023
        # The blow falls while this burst is being read and sent, not while a worker is still loading.
        until(lambda: read_so_far() > start, every_s=0.01)  # noqa: B023
        time.sleep(chance.uniform(0, 0.1))
        mishap, node = MISHAPS[round_number % len(MISHAPS)], chance.choice(nodes)
        is_last = start + BURST >= ECGS
        if away:
            away.start()
            away = None
        if is_last:
            # Of two nodes, one now stays dead and the other must finish its work.
            mishap = "kill_all" if node_count > 1 else "kill_worker"
        if mishap in peers:
            away = peers[mishap]
            away.stop()
        else:
            getattr(node, mishap)()
            if mishap != "kill_worker" and not is_last:
                node.start()
    until(lambda: read_so_far() >= ECGS and not list(rig.drop.iterdir()), timeout_s=200)
    rig.settle()

    rows = rig.sql(
        "SELECT claimed_patient_id, outbox.state, message_id FROM ecgs JOIN outbox ON ecg_id = ecgs.id"
        " WHERE destination = 'ehr' AND status = 'ok' ORDER BY 1"
    )
    assert [patient for patient, _, _ in rows] == patients and read_so_far() == ECGS
    parked = [patient for patient, state, _ in rows if state == "parked"]
    assert all(ehr.of(patient) for patient in patients if patient not in parked)
    assert snapshot(rig.gateway).outboxes[0].parked == len(parked) > 0
    ehr.answer = lambda _: "AA"
    deliveries.retry(rig.gateway, actor="operator")
    rig.settle()
    assert rig.sql("SELECT DISTINCT state FROM outbox") == [("delivered",)]
    heard, stored = defaultdict(set), defaultdict(set)
    for message, raw in zip(ehr.messages, ehr.raw, strict=True):
        heard[patient_id(message)].add((field(message, "MSH.F10"), raw))
    for dataset in rig.pacs.stored:
        stored[dataset.PatientID].add(dataset.SOPInstanceUID)
    assert {patient: [each for each, _ in heard[patient]] for patient in heard} == {
        p: [m] for p, _, m in rows
    }
    assert {patient: len(uids) for patient, uids in stored.items()} == dict.fromkeys(patients, 1)
    logged = "".join(node.log.read_text() for node in nodes)
    assert "PAT0" not in logged and "Test Ann" not in logged and "unexpected fault" not in logged
    print(
        f"{ECGS} ECGs, {len(ehr.raw)} ORUs sent, {len(parked)} parked, {len(rig.pacs.stored)} objects stored"
    )


def test_a_database_restart_loses_nothing_and_needs_no_restart(make_rig):
    rig = make_rig(database=database_table("postgresql"), workers={"lease_s": 4}).start(ehr=False)
    assert rig.store(waveform("T1")) == 0
    refused = waveform("T2")
    postgres().stop()
    try:
        (rig.drop / "T3_a.dcm").write_bytes(ecg_file())
        rig.ehr.start()
        assert rig.store(refused) == 0xA700
        assert field(rig.send_hl7(order_message("T4")), "MSA.F1") == "AR"
        until(lambda: not rig.service.runtime.health.can_work())
        assert (rig.drop / "T3_a.dcm").exists()
    finally:
        postgres().start()
    assert rig.store(refused) == 0
    until(lambda: {patient_id(message) for message in rig.ehr.accepted} == {"T1", "T2", "T3"})
    until(rig.service.runtime.health.can_work)


@isolated
def test_a_full_disk_loses_nothing_and_needs_no_restart(make_rig, tmp_path):
    (tmp_path / "data").mkdir()
    subprocess.run([peer("mount"), "-t", "tmpfs", "-o", "size=12m", "tmpfs", tmp_path / "data"], check=True)
    # Without the guard, so that writes really fail.
    rig, refused = make_rig(limits={"min_free_mb": 0}, workers={"lease_s": 4}), waveform("T3")
    rig.read(ecg_file("T1"))
    rig.upload(ecg_file("T2"))
    ballast = tmp_path / "data" / "ballast"
    rig.start(ehr=False)
    with suppress(OSError):
        ballast.write_bytes(bytes(12 * 2**20))
    rig.ehr.start()
    (rig.drop / "T4_a.dcm").write_bytes(ecg_file())
    assert rig.store(refused) == 0xA700
    time.sleep(2)
    assert (rig.drop / "T4_a.dcm").exists()
    ballast.unlink()
    assert rig.store(refused) == 0
    until(lambda: {patient_id(message) for message in rig.ehr.accepted} == {"T1", "T2", "T3", "T4"})
    assert len({field(message, "MSH.F10") for message in rig.ehr.messages}) == 4
    assert not list(rig.gateway.files.root.rglob("*.tmp")) and rig.sql("PRAGMA integrity_check") == [("ok",)]
