import json
import zipfile
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pydicom
import pytest

from gateway.batch.settings import Settings
from gateway.batch.settling import FileIdentity
from gateway.batch.summary import full_row
from gateway.exports.dicom.common import dicom_bytes
from gateway.exports.dicom.source_objects import image_dataset
from gateway.subject import Patient, Subject
from tests.gateway.batch import inline
from tests.gateway.exports.results import stemi_result
from tests.pipeline.cart_text.typed import header_of
from tests.pipeline.sources.carts import writers

ANN = "ID: 4417252   Name: Ames, Ann\nDOB: 17-AUG-1961   Female\n14-MAR-2019 10:22:31"
BOB = "ID: 4484818   Name: Best, Bob\nDOB: 05-MAY-1975   Male\n14-MAR-2019 11:00:00"
SHOWN = ("patient_id", "acquired_at", "age_years", "sex")


@pytest.fixture
def rows(tmp_path):
    def of(*pages, sidecar=None, tags=None, name="scan", **options):
        content = dicom_bytes(image_dataset(np.zeros((2, 2, 3), np.uint8), tags)) if tags else b"a picture"
        (tmp_path / "scan").write_bytes(content)
        sidecars = [json.dumps(sidecar).encode()] if sidecar else []
        identity = FileIdentity(name, tmp_path / "scan", sidecars, Settings(**options))
        results = (
            replace(stemi_result(), header=header_of(text), pages=(n,)) for n, text in enumerate(pages, 1)
        )
        return [full_row(result, identity.settle(result)) for result in results]

    return of


def shown(row):
    return [row[name] for name in SHOWN], [row[f"{name}_from"] for name in SHOWN]


def test_a_page_alone_gives_all_four(rows):
    assert shown(*rows(ANN)) == (["4417252", "2019-03-14T10:22:31", "57", "female"], ["page"] * 4)


def test_a_number_without_a_label_is_the_id_only_beside_the_name(rows):
    assert rows("4417252      AMES, ANN\n\n\n\n710280593")[0]["patient_id"] == "4417252"


def test_a_scans_tags_name_the_patient_but_the_page_dates_the_ecg_and_so_the_age(rows):
    tags = Subject(Patient("4417252", birth_date=date(1961, 8, 17)), acquired_at=datetime(2026, 1, 2, 8))
    (row,) = rows("14-MAR-2019 10:22:31", tags=tags)
    assert shown(row) == (["4417252", "2019-03-14T10:22:31", "57", None], ["tags", "page", "tags", None])
    (row,) = rows("25 mm/s", tags=tags)
    assert (row["acquired_at"], row["is_scan_time"], row["age_years"]) == ("2026-01-02T08:00:00", 1, "64")
    (row,) = rows("05/06/2019 10:22:31", tags=tags)
    assert (row["acquired_at"], row["age_years"]) == (None, None)


def test_nothing_is_dated_or_aged_by_the_run(rows):
    assert shown(*rows("DOB: 17-AUG-1961", sidecar={"dob": "1961-08-17"})) == (["", *[None] * 3], [None] * 4)


def test_day_and_month_are_settled_by_the_option_or_the_scan_and_never_guessed(rows):
    page = "05/06/2019 10:22:31"
    (row,) = rows(page)
    assert row["acquired_at"] is None and "--date-order" in row["identity_note"]
    assert rows(page, date_order="mdy")[0]["acquired_at"] == "2019-05-06T10:22:31"
    assert (
        rows(page, tags=Subject(acquired_at=datetime(2019, 6, 6)))[0]["acquired_at"] == "2019-06-05T10:22:31"
    )
    assert "--date-order" in rows("", sidecar={"mrn": "1", "acquired_at": "05/06/2019"})[0]["identity_note"]


@pytest.mark.parametrize(
    ("age", "years"), [(67, "67"), ("067Y", "67"), ("0,5 years", "0.5"), ("6 months", None)]
)
def test_a_sidecar_gives_all_four(rows, age, years):
    (row,) = rows(
        "", sidecar={"MRN": "007", "Age": age, "Sex": "M", "acquired_at": "2019-03-14T23:30:00-08:00"}
    )
    assert shown(row)[0] == ["007", "2019-03-14T23:30:00", years, "male"]
    assert row["patient_id_from"] == "sidecar" and bool(row["identity_note"]) == (years is None)


def test_options_and_file_names(rows):
    options = {"filename_pattern": r"^MRN(?P<patient_id>\d+)_", "age_years": 30, "sex": "male", "issuer": "H"}
    (row,) = rows(ANN, name="ward.zip/MRN4417252_a.pdf", **options)
    assert (shown(row)[1], row["issuer"]) == (["file_name", "page", "option", "option"], "H")


@pytest.mark.parametrize(
    ("page", "given", "note"),
    [
        (ANN, {"sidecar": {"mrn": "4484818"}}, "prints another"),
        ("", {"sidecar": {"mrn": "4484818"}, "tags": Subject(Patient("4417252"))}, "not give the same"),
        (
            "",
            {"sidecar": {"mrn": "1", "issuer": "A"}, "tags": Subject(Patient("1", "B"))},
            "not give the same",
        ),
        (
            ANN,
            {"tags": Subject(Patient("", "", "Best", "Bob", birth_date=date(1975, 5, 5)))},
            "prints another",
        ),
        ("ID: 4417252\n\n\nMRN: 4484818", {}, "more than one"),
        (f"{ANN}\n\n\n\nBEST, BOB\n4484818", {}, "more than one ID"),
        (f"{ANN}\n\n\n\nBEST, BOB\nDOB: 05-MAY-1975", {}, "more than one birth date"),
        ("AMES, ANN\n\n\n\n710280593", {}, ""),
        ("ID: 441~7252", {}, "hard to read"),
        ("ID: 12\n4417252", {}, ""),
        ("ID: 000000", {"tags": Subject(Patient("UNKNOWN"))}, ""),
    ],
)
def test_a_doubtful_or_shared_id_is_none(rows, page, given, note):
    (row,) = rows(page, **given)
    assert (row["patient_id"], row["patient_id_from"]) == ("", None) and note in row["identity_note"]


@pytest.mark.parametrize(
    ("printed", "order", "born"),
    [
        ("17-AUG-1961", None, date(1961, 8, 17)),
        ("05/06/1961", "mdy", date(1961, 5, 6)),
        ("05/06/1961", None, None),
    ],
)
def test_the_printed_name_and_birth_date_tell_people_apart_and_reach_no_output(
    tmp_path, printed, order, born
):
    header = header_of(f"ID: 4417252   Name: Ames, Ann\nDOB: {printed}")
    identity = FileIdentity("scan", tmp_path / "scan", [], Settings(date_order=order))
    found = identity.settle(replace(stemi_result(), header=header, pages=(1,)))
    assert found.person == Patient("4417252", family_name="Ames, Ann", birth_date=born)
    assert found.subject.patient == Patient("4417252")


def test_a_stack_of_several_patients_under_one_label(rows):
    label = {"mrn": "4417252", "age": 57}
    found = rows(ANN, "", BOB, "", ANN, sidecar=label)
    assert [row["patient_id"] for row in found] == ["4417252", "4417252", "4484818", "", "4417252"]
    assert [row["age_years"] for row in found] == ["57", "57", "43", None, "57"]
    for first, second in [
        ("AMES, ANN", "BEST, BOB"),
        ("Female", "Male"),
        ("DOB: 17-AUG-1961", "DOB: 05-MAY-1975"),
    ]:
        assert [row["patient_id"] for row in rows(first, first, second, sidecar=label)] == ["4417252"] * 2 + [
            ""
        ]


def test_each_file_in_a_zip_file_keeps_its_own_patient_and_sidecar(tmp_path):
    with zipfile.ZipFile(tmp_path / "ward.zip", "w") as archive:
        archive.writestr("a.xml", writers.muse(patient="<PatientID>UNKNOWN</PatientID>"))
        archive.writestr("A.CSV", "MRN;Age;Surname\nT7;6;Müller".encode("cp1252"))
        archive.writestr("b/c.scp", writers.scp())
    out = inline.write(tmp_path, {"ward.json": '{"mrn": "T9"}'}) / "out"
    assert (
        inline.process(tmp_path / "ward.zip", tmp_path / "ward.json", "--out", out, "--formats", "dicom")[0]
        == 0
    )
    found = [
        (row["zip_member"], row["patient_id"], row["alarms"]) for row in inline.table(out / "summary.csv")
    ]
    assert found == [("a.xml", "T7", "child"), ("b/c.scp", "T1", "")]
    assert json.loads((out / "ward.zip.2/result.json").read_text())["source"] == "ward.zip/b/c.scp"
    assert pydicom.dcmread(out / "ward.zip/waveform.dcm").PatientID == "T7"


def test_a_carts_xml_names_the_scan_beside_it_but_not_another_carts_file(tmp_path):
    inline.write(tmp_path, {"a.pdf": "%PDF-", "a.scp": writers.scp()})
    beside = [writers.muse(patient="<PatientID>T7</PatientID>").encode()]
    found = [
        FileIdentity(name, tmp_path / name, beside, Settings()).settle(stemi_result())
        for name in ("a.pdf", "a.scp")
    ]
    assert [(each.subject.patient.id, each.origins["patient_id"]) for each in found] == [
        ("T7", "sidecar"),
        ("T1", "tags"),
    ]
