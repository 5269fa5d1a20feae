import shutil
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
import wfdb
from sqlalchemy import select
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.demo.pages import recorded
from gateway.exports.csv_and_wfdb import wfdb_files
from gateway.identity.claims.claim import Claim
from gateway.record.commands import review
from gateway.research.cohort import Cohort
from gateway.research.export import export_cohort
from pipeline.datasets.records import read_records
from pipeline.synthetic.pages.signals import training_recordings
from pipeline.training import shapes
from storage.journal import AuditEvent
from tests.gateway.batch import inline
from tests.gateway.desk import message, mrg, pid, pv1
from tests.gateway.research import planted
from tests.gateway.rig import Rig
from tests.gateway.samples import ecg_file
from tests.storage.postgres import database_table

OLD = {"PatientName": "Quillfeather^Zebedee", "PatientBirthDate": "19210817", "IssuerOfPatientID": "GRIMWALD"}
# The patient, the day of March 2019, and what was signed.
ECGS = [
    (planted.ID, 14, {"statement": "Normal ECG"}),
    (planted.ID, 21, {"statement": "Atrial fibrillation\nLeft bundle branch block\nPossible pericarditis"}),
    ("2", 22, {"statement": f"Right bundle branch block\n{planted.SAID}", "priority": "abnormal"}),
    (
        "3",
        23,
        {"overrule": {"t_wave": "present"}, "comment": "Told Dr Harbottle", "measurements": {"qt_ms": 400}},
    ),
    ("4", 24, None),
]


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def site(request, tmp_path_factory):
    """ECGs 1 to 5 as above, then a held one and an unreadable one."""
    with Rig(tmp_path_factory.mktemp("site"), database=database_table(request.param), time_zone="UTC") as rig:
        rig.hear(message("A01", pid("4", "Cole^Cat||19880808|F"), pv1("V4", "CCU^1")))
        for patient_id, day, signing in ECGS:
            tags = OLD if patient_id == planted.ID else {}
            at = "" if patient_id == "4" else f"201903{day}102231"
            times = {"AcquisitionDateTime": at} if at else {}
            ecg = rig.read(ecg_file(patient_id, **times, **tags), name="Pennywhistle.dcm")
            if signing:
                review.confirm(
                    rig.gateway, ecg.id, actor="Dr Harbottle", expected_version=ecg.version, **signing
                )
        rig.read(ecg_file())
        rig.read(b"no picture", Claim(patient_id="5"))
        yield rig


@pytest.fixture
def export(site, tmp_path):
    def run(flags="", status=0, out="cohort"):
        given = ["--out", tmp_path / out, "--deidentify", tmp_path / "key", "--config", site.config_file()]
        done = CliRunner().invoke(
            build_app(), ["export", *map(str, given), *flags.split()], catch_exceptions=False
        )
        assert done.exit_code == status, done.output
        return done.output

    return run


def by_number(tmp_path, out="cohort"):
    numbers = {
        row["ecg"]: int(row["source"].split()[1]) for row in inline.table(tmp_path / "key.sources.csv")
    }
    return {numbers[row["file"][8:-4]]: row for row in inline.table(tmp_path / out / "records.csv")}


def test_the_signers_codes_are_the_labels_and_nobody_is_named(site, export, tmp_path):
    printed = export()
    assert "exported: 5, of which signed: 4" in printed and "no lead was read: 1" in printed
    assert planted.kinds_in(planted.written_in(tmp_path / "cohort") + printed) == set()
    rows = by_number(tmp_path)
    labels = ("signed", "normal", "stemi", "lbbb", "rbbb", "t_wave", "af", "pericarditis")
    assert {number: "".join(row[name] or "-" for name in labels) for number, row in rows.items()} == (
        {1: "11000000", 2: "1001001-", 3: "10--1---", 4: "10000100", 5: "0-------"}
    )
    assert (rows[1]["age"], rows[4]["qt_ms"], rows[2]["machine_lbbb"]) == ("90", "400", "absent")
    first, second = (datetime.fromisoformat(rows[number]["acquired_at"]) for number in (1, 2))
    assert rows[1]["patient"] == rows[2]["patient"] != rows[3]["patient"]
    assert second - first == timedelta(7) and first.year < 2019
    signal = wfdb.rdrecord(tmp_path / "cohort" / rows[1]["file"][:-4]).p_signal
    np.testing.assert_allclose(signal[3:].T, recorded().samples_mv[:, 3:], atol=0.002)

    events = site.sql("SELECT action, ecg_id FROM audit WHERE action LIKE '%exported' ORDER BY id")[-6:]
    assert events[0] == ("cohort_exported", None) and sorted(events[1:]) == [
        ("exported", n) for n in range(1, 6)
    ]

    inline.write(tmp_path, {"scan.dcm": ecg_file(planted.ID, AcquisitionDateTime="20190314102231")})
    inline.process(
        tmp_path / "scan.dcm",
        "--out",
        tmp_path / "out",
        "--formats",
        "json",
        "--deidentify",
        tmp_path / "key",
    )
    (row,) = inline.table(tmp_path / "out/summary.csv")
    assert (row["patient_id"], row["acquired_at"]) == (rows[1]["patient"], rows[1]["acquired_at"])


def test_choosing(site, export, tmp_path):
    for number, (flags, expected) in enumerate(
        [
            ("--since 2019-03-21 --until 2019-03-22", {2, 3}),
            ("--ward ccu --ward ICU", {5}),
            ("--statement AF --statement rbbb", {2, 3}),
            ("--statement sinus --signed", {4}),
            ("--unsigned", {5}),
        ]
    ):
        export(flags, out=str(number))
        assert by_number(tmp_path, str(number)).keys() == expected, flags
    with site.gateway.database.reading() as session:
        events = session.scalars(select(AuditEvent).filter_by(action="cohort_exported").order_by("id")).all()
    assert events[-5].detail["filters"] == {"since": "2019-03-21", "until": "2019-03-22"}
    assert (events[-1].detail["filters"], events[-1].detail["count"]) == ({"signed": False}, 2)


def test_two_charts_are_two_patients_until_they_are_merged(make_rig, tmp_path):
    rig = make_rig()
    rig.read(ecg_file("7", PatientName="Ames^Ann", PatientBirthDate="19610817"))
    rig.read(ecg_file("007", PatientName="Best^Bob", PatientBirthDate="19750505"))
    rig.read(ecg_file("8", PatientName="Ames^Ann", PatientBirthDate="19610817"))
    rig.hear(message("A40", pid("7", "Ames^Ann||19610817|F"), mrg("8")))
    export_cohort(rig.gateway, Cohort(), tmp_path / "cohort", tmp_path / "key", actor="root")
    rows = by_number(tmp_path)
    assert rows[1]["patient"] == rows[3]["patient"] != rows[2]["patient"]
    in_order = [row["patient"] for row in inline.table(tmp_path / "cohort/records.csv")]
    assert in_order == sorted(in_order) and rows[1]["is_gain_assumed"] == "0"


def test_a_record_from_paper_is_printed_for_training_without_flat_stretches(tmp_path):
    samples = recorded().samples_mv.copy()
    samples[:, 1250:] = samples[11] = np.nan
    files = wfdb_files(replace(recorded(), samples_mv=samples))
    inline.write(tmp_path, files | {"records.csv": "file,stemi\nsignal.hea,0"})
    (recording,) = training_recordings(tmp_path / "records.csv")
    np.testing.assert_allclose(recording.samples_mv[:11, 3750:], samples[:11, :1250], atol=0.001)


@pytest.mark.parametrize("site", ["sqlite"], indirect=True)
class TestOnOneDatabase:
    def test_evaluate_and_train_take_it_as_it_is(self, export, tmp_path):
        export("--signed")
        table = tmp_path / "cohort/records.csv"
        scored = CliRunner().invoke(build_app(), ["evaluate", str(table)])
        assert scored.exit_code == 0 and "Findings on 4 recordings" in scored.output
        assert "Statements on 4 recordings" in scored.output
        shapes.train(table, tmp_path, seed=1, steps=1, log=str)
        assert (tmp_path / "shapes.safetensors").exists()

    def test_a_split_keeps_each_patient_on_one_side(self, export, tmp_path):
        (tmp_path / "key").write_text("5" * 64)
        printed = export("--test-share 0.5")
        sides = [read_records(tmp_path / "cohort/records.csv", side) for side in ("train", "test")]
        assert sum(map(len, sides)) == 5 and f"In the test split: {len(sides[1])}." in printed
        assert {each.patient for each in sides[0]}.isdisjoint(each.patient for each in sides[1])

    def test_wrong_calls_write_nothing(self, export, tmp_path):
        assert "No ECG fits" in export("--ward nowhere", 1)
        for flags in ("--statement afib", "--since 2020-01-02 --until 2020-01-01", "--until 9999-12-31"):
            export(flags, 2)
        export("--test-share 20", 2)
        assert list(tmp_path.iterdir()) == []
        export("--unsigned")
        assert "not empty" in export("", 2)

    def test_a_missing_stored_result_costs_only_its_own_ecg(self, site, export, tmp_path):
        stored = site.gateway.files.path(site.ecg(2).current.bundle_key)
        shutil.move(stored, tmp_path / "away")
        try:
            assert "damaged: ECG 2" in export("", 1)
        finally:
            shutil.move(tmp_path / "away", stored)
        assert by_number(tmp_path).keys() == {1, 3, 4, 5}
