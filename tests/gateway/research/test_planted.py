"""One archive with planted identity, processed with `--deidentify` and without."""

import json
import os
import re
import subprocess
import sys
from datetime import date, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pydicom
import pytest
from pydicom.sr.codedict import codes

from gateway.exports.formats import FILE_NAMES
from pipeline.sources.formats import FORMATS, format_of
from tests.gateway.batch import inline
from tests.gateway.research import planted
from tests.gateway.validation import dciodvfy

ROOT = Path(__file__).parents[3]
ONLY_IN_PIXELS = {"sticker", "handwriting", "page without an ECG"}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return inline.write(tmp_path_factory.mktemp("archive"), planted.archive())


@pytest.fixture(scope="module")
def study(archive, tmp_path_factory):
    """By the real command, so that all that its workers print is seen too."""
    folder = tmp_path_factory.mktemp("run")
    flags = ["--out", "study", "--formats", "all", "--jobs", "1", "--deidentify", "study.key"]
    command = [sys.executable, "-m", "gateway", "process", archive, *flags]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 1, done.stderr
    rows = {row["output"]: row for row in inline.table(folder / "study/summary.csv")}
    sources = {short(row["source"]): row for row in inline.table(folder / "study.key.sources.csv")}
    return SimpleNamespace(
        out=folder / "study",
        printed=done.stdout + done.stderr,
        sources=sources,
        rows={name: rows[row["ecg"]] for name, row in sources.items()},
    )


def short(path):
    return Path(path).name.split()[-1]


def test_the_archive_has_every_format_that_is_read(archive):
    planted_formats = {format_of(path.read_bytes()) for path in archive.rglob("*.*")}
    assert [each.name for each in FORMATS if each.module and each not in planted_formats] == []


def test_nothing_that_was_planted_is_in_the_output(study):
    assert {path.name for path in study.out.glob("*/*")} == {
        name for each in FILE_NAMES.values() for name in each
    }
    assert planted.kinds_in(planted.written_in(study.out) + study.printed) == set()
    assert [pdf for pdf in study.out.glob("*/*.pdf") if planted.pictures_in(pdf)] == []
    from_paper = [row["output"] for row in study.rows.values() if row["pages"]]
    pictures = {path.read_bytes(): path for name in from_paper for path in (study.out / name).glob("*.png")}
    read = "\n".join(map(planted.read_by_ocr, pictures.values()))
    assert "aVR" in read and planted.kinds_in(read) == set()


def test_nothing_tells_the_day_of_the_run(study):
    today = date.today()
    assert not re.search(f"{today:%Y-?%m-?%d}", planted.written_in(study.out))
    assert {date.fromtimestamp(path.stat().st_mtime).year for path in study.out.rglob("*")} <= {1999, 2000}


def test_without_the_flag_the_same_search_finds_it(archive, tmp_path):
    status, printed = inline.process(archive, "--out", tmp_path, "--formats", "all")
    assert status == 1 and "file name" in planted.kinds_in(printed)
    # A file's own metadata is copied by neither.
    assert planted.kinds_in(planted.written_in(tmp_path)) == planted.PLANTED.keys() - ONLY_IN_PIXELS - {
        "metadata"
    }
    folders = {short(path): path for path in tmp_path.iterdir()}
    on_paper = {"name", "ID", "birth date", "date", "cart's statement", "sticker", "handwriting"}
    assert planted.kinds_in(planted.read_by_ocr(folders["page.jpg"] / "overlay.png")) >= on_paper
    assert "handwriting" in planted.kinds_in(planted.read_by_ocr(folders["page.pdf"] / "report.pdf"))

    waveform = pydicom.dcmread(folders["scan.dcm"] / "waveform.dcm")
    assert (waveform.PatientID, waveform.AccessionNumber) == (planted.ID, "ACC8812345")
    assert (waveform.StudyInstanceUID, waveform.AcquisitionDateTime) == (f"{planted.UID}.1", "20190314102231")
    assert waveform.ReferencedInstanceSequence[0].ReferencedSOPInstanceUID == f"{planted.UID}.3"
    rows = {short(row["source"]): row for row in inline.table(tmp_path / "summary.csv")}
    assert (rows["page.pdf"]["age_years"], rows["notes.txt"]["status"]) == ("97", "ignored")
    assert "page.jpg.json" not in rows and "Left out: Ottershaw.xml" in printed
    assert (rows["mail.eml"]["left_out"], rows["ward.zip"]["left_out"]) == ("Ottershaw.xml", "")


def test_one_patient_has_one_pseudonym_and_one_shift_in_every_format(study):
    theirs = {name for name, row in study.sources.items() if row["patient_id"] == planted.ID}
    assert theirs >= {"page.jpg", "page.pdf", "scan.dcm", "waveform.dcm", "muse.xml", "cart.mwf", "ward.zip"}
    assert len({study.rows[name]["patient_id"] for name in theirs}) == 1
    (shift_days,) = {int(study.sources[name]["date_shift_days"]) for name in theirs}
    shifted = datetime(2019, 3, 14, 10, 22, 31) + timedelta(shift_days)
    assert shift_days < -365 and study.rows["page.pdf"]["acquired_at"] == shifted.isoformat()
    assert study.rows["waveform.dcm"]["acquired_at"] == (shifted + timedelta(7)).isoformat()
    others = [row["patient_id"] for name, row in study.rows.items() if name not in theirs]
    assert len(set(others)) == len(others) and all(each.startswith("U") for each in others)


def test_what_research_needs_stays(study):
    row = study.rows["waveform.dcm"]
    assert (row["age_years"], row["sex"], row["cart_qt_ms"], row["leads_read"]) == (
        "90",
        "female",
        "368",
        "12",
    )
    result = json.loads((study.out / row["output"] / "result.json").read_text())
    assert (result["age_years"], result["cart"]["statements"][0]) == (90, "Sinus rhythm")
    assert result["priority"] == "needs_review" and "STEMI" in result["statements"][0]["evidence"]
    assert "# Age: 90" in (study.out / study.rows["Pennywhistle.hea"]["output"] / "signal.hea").read_text()
    assert (study.rows["mail.eml"]["left_out"], study.sources["mail.eml"]["left_out"]) == (
        "a file",
        "Ottershaw.xml",
    )
    assert "cut off" in study.sources["cut.png"]["reason"]


def test_dicom_declares_its_profile_and_is_valid(study):
    row = study.rows["scan.dcm"]
    path = study.out / row["output"] / "waveform.dcm"
    dataset = pydicom.dcmread(path)
    known = {each.value: each.meaning for each in codes.cid7050.concepts.values()}
    declared = {each.CodeValue: each.CodeMeaning for each in dataset.DeidentificationMethodCodeSequence}
    assert declared == {value: known[value] for value in ("113100", "113105", "113107", "113108")}
    assert (dataset.PatientIdentityRemoved, dataset.LongitudinalTemporalInformationModified) == (
        "YES",
        "MODIFIED",
    )
    assert (dataset.PatientID, dataset.PatientAge, dataset.PatientBirthDate) == (
        row["patient_id"],
        "090Y",
        "",
    )
    assert dataset.ContentDate == dataset.StudyDate == row["acquired_at"][:10].replace("-", "")
    assert dciodvfy(path) == ["TwelveLeadECG"]


def test_the_manuals_lines_load_it_as_one_data_set(study, monkeypatch):
    manual = (ROOT / "docs/research.md").read_text()
    (example,) = re.findall(r"(?s)```python\n(.*?)```", manual)
    monkeypatch.chdir(study.out.parent)
    exec(example, names := {})
    assert len(example.splitlines()) <= 10 and len(names["ecgs"]) == 12
    assert names["ecgs"].v5_peak_mv.between(1.5, 2.5).all() and names["ecgs"].acquired_at.dt.year.min() > 2000
    assert names["signals"].loc[study.rows["page.pdf"]["output"], "V5"].isna().mean() == pytest.approx(
        0.75, abs=0.02
    )
