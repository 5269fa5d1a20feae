import json
import shutil
from dataclasses import replace
from datetime import date, datetime

import pydicom
import pytest

from gateway.exports.formats import export_files
from gateway.research.allow_list import safe_age, safe_result, safe_subject
from gateway.research.key import make_key, read_key
from gateway.research.pseudonyms import Alias, Source, open_pseudonyms
from gateway.subject import Patient
from tests.gateway.batch import inline
from tests.gateway.exports.results import stemi_result
from tests.gateway.validation import dciodvfy


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Its input folder is `in`, with one scan and its sidecar."""
    inline.use_stand_in(monkeypatch, tmp_path / "log")
    sidecar = json.dumps({"mrn": "4417252", "acquired_at": "2019-03-14 10:22"})
    monkeypatch.chdir(inline.write(tmp_path, {"in/Ames.pdf": "one", "in/Ames.json": sidecar}))
    return lambda flags: inline.process(*flags.split(), "--formats", "json")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_the_key_alone_decides_and_a_run_resumes(run, tmp_path):
    assert "new key" in run("in --out first --deidentify in/key")[1]
    assert (
        (tmp_path / "in/key").stat().st_mode & 0o77
        == (tmp_path / "in/key.sources.csv").stat().st_mode & 0o77
        == 0
    )
    (tmp_path / "first").rename(tmp_path / "moved")
    status, printed = run("in --out moved --deidentify in/key")
    assert status == 0 and "Already done: 1" in printed and "ignored" not in printed
    shutil.copytree("in", "elsewhere", ignore=shutil.ignore_patterns("key*"))
    shutil.copy("in/key", "copy")
    run("elsewhere --out second --deidentify copy")
    run("elsewhere --out third --deidentify other")
    first, second, third = (
        inline.table(tmp_path / name / "summary.csv")[0] for name in ("moved", "second", "third")
    )
    assert (
        first == second and first["patient_id"] != third["patient_id"] and first["output"] != third["output"]
    )


def test_copies_are_kept_apart_and_the_order_tells_nothing(run, tmp_path):
    inline.write(tmp_path / "in", {f"{number:02}.png": f"page{number // 2}" for number in range(24)})
    run("in --out out --deidentify key")
    rows = inline.table(tmp_path / "out/summary.csv")
    assert [row["patient_id"] for row in rows] == sorted(row["patient_id"] for row in rows)
    assert len({row["output"] for row in rows}) == len(inline.table(tmp_path / "key.sources.csv")) == 25


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("in --out new --deidentify new/key", "outside"),
        ("in --out new --deidentify to_new/keys/key", "outside"),
        ("in --out new --deidentify study/key", "outside"),
        ("in --out plain --deidentify key", "may name patients"),
        ("in --out study --deidentify kye", "another key"),
        ("in --out study", "give --deidentify"),
        ("in --out study/check", "give --deidentify"),
        ("study/summary.csv --out study --deidentify key", "holds an input"),
        ("in --out new --deidentify in/Ames.pdf", "not a key"),
        ("in --out new --deidentify in", "is a folder"),
        ("in --out new --deidentify --force", "name of a key file"),
        ("in --out new --deidentify in/Ames.pdf/key", "cannot write"),
    ],
)
def test_what_would_put_identity_beside_the_data_is_refused(run, tmp_path, flags, words):
    run("in --out study --deidentify key")
    run("in --out plain")
    (tmp_path / "to_new").symlink_to("new")
    before = contents(tmp_path)
    status, printed = run(flags)
    assert (status, words in printed) == (2, True) and contents(tmp_path) == before


def test_a_key_that_was_saved_again_is_the_same_and_a_changed_one_is_refused(run, tmp_path):
    key = make_key(path := tmp_path / "key")
    run("in --out first --deidentify key")
    text = path.read_text()
    for saved in (
        text.upper().replace("\n", " \r\n").encode("utf-16"),
        key.secret.hex(" ", 4).encode("utf-8-sig"),
    ):
        path.write_bytes(saved)
        assert read_key(path) == key
    for changed, words in ((text[:-3], "not a key"), ("", "not a key"), ("0" * 64, "has changed")):
        path.write_text(changed)
        assert words in run("in --out second --deidentify key")[1]


@pytest.fixture
def pseudonyms(tmp_path):
    def of(*patients):
        with open_pseudonyms(tmp_path / "key", tmp_path / "out") as (known, _):
            return [
                each.pseudonym for each in known.aliases(Source("", (), each, None, "") for each in patients)
            ]

    return of


def test_one_id_from_two_issuers_is_two_patients(pseudonyms):
    first = [
        Patient("4417252"),
        Patient("MRN 004417252", "HOSP"),
        Patient("441-7252", "hosp", issuer_oid="2.999.1"),
    ]
    (one,) = set(pseudonyms(*first))
    clinic, lab, neighbour = pseudonyms(
        Patient("4417252", "CLINIC"), Patient("4417252", "LAB", issuer_oid="2.999.2"), Patient("4417253")
    )
    assert len({one, clinic, lab, neighbour}) == 4
    assert pseudonyms(Patient("4417252", "CLINIC"), Patient("4417252"), Patient("4417252", "2.999.1")) == [
        clinic,
        one,
        one,
    ]


ANN = Patient("999999", "", "Ames", "Ann", birth_date=date(1961, 8, 17), sex="female")
BOB = Patient("999999", "", "Best", "Bob", birth_date=date(1975, 5, 5), sex="male")


def test_an_id_that_two_people_share_does_not_join_them_and_a_slip_parts_nobody(pseudonyms):
    married = replace(ANN, family_name="Cole")
    mistyped = replace(ANN, birth_date=date(1961, 8, 18))
    (ann,) = set(pseudonyms(ANN, married, mistyped, Patient("999999", family_name="Anonymous")))
    bob, printed = pseudonyms(BOB, replace(BOB, family_name="BEST, BOB", given_name=""))
    assert ann != bob == printed and pseudonyms(mistyped) == [ann]


def test_an_id_without_an_issuer_joins_the_patient_whom_it_fits_or_nobody(pseudonyms):
    ann, bob = pseudonyms(replace(ANN, issuer="HOSP"), replace(BOB, issuer="CLINIC"))
    by_birth, bare = pseudonyms(Patient("999999", birth_date=BOB.birth_date), Patient("999999"))
    assert by_birth == bob and bare not in (ann, bob)


def test_the_run_says_how_many_have_no_patient_or_time(run, tmp_path):
    assert "ECGs without" not in run("in --out out --deidentify key")[1]
    inline.write(tmp_path / "in", {"other.pdf": "one two"})
    printed = run("in --out out --deidentify key")[1]
    assert "pseudonym of its own: 2." in printed and "without a time: 2." in printed


@pytest.mark.parametrize("day", ["1901-01-01", "1970-01-01", "2000-01-01", "9999-12-31"])
def test_a_date_that_anybody_can_guess_does_not_give_the_shift_away(run, tmp_path, day):
    inline.write(tmp_path, {"in/Ames.json": json.dumps({"mrn": "4417252", "acquired_at": f"{day} 00:03"})})
    run("in --out out --deidentify key")
    (row,) = inline.table(tmp_path / "out/summary.csv")
    assert (row["patient_id"][0], row["acquired_at"], row["acquired_at_from"]) == ("P", "", "")


def test_ages():
    assert list(map(safe_age, (None, 0.25, 41.7, 89.99, 90, 104))) == [None, 0.25, 41, 89, 90, 90]


def test_an_undated_partial_ecg_is_not_dated_by_the_run_and_quotes_no_reason(tmp_path):
    result = stemi_result(status="partial", reason="Ames is cut off")
    recording = replace(
        result.reading.recording, doubtful_leads=("V2",), doubt="Ames", acquired_at=datetime.now()
    )
    alias = Alias("E1", "P1", None, "2.25.1")
    safe = safe_result(replace(result, reading=replace(result.reading, recording=recording)), alias)
    assert safe.reading.reason == "Not trusted: V2."
    inline.write(tmp_path, export_files(safe, safe_subject(alias, None, is_scan_time=False), ["dicom"]))
    dataset = pydicom.dcmread(tmp_path / "waveform.dcm")
    assert (dataset.StudyDate, dataset.ContentDate) == ("19000101", "19000101") and "dummy" in str(dataset)
    assert dciodvfy(tmp_path / "waveform.dcm") == ["TwelveLeadECG"]
