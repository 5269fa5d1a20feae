from dataclasses import replace

import numpy as np
import PIL.Image
import pydicom
import pytest
from pydicom import uid

from gateway.batch.tagged import subject_from_dicom
from gateway.exports.dicom.common import SourceReference, Uids, dicom_bytes
from gateway.exports.dicom.source_objects import pdf_dataset, source_dataset
from gateway.exports.dicom.waveform import WaveformOptions, waveform_dataset
from gateway.exports.pdf.report import report_pdf
from gateway.subject import Subject
from pipeline.recording import LEADS, Recording
from tests.gateway.exports.results import (
    SUBJECT,
    cart_recording,
    printed_recording,
    stemi_result,
    unreadable_result,
)
from tests.gateway.validation import dciodvfy
from tests.pipeline.sources.pictures import assert_shows, picture, read

SOURCE = SourceReference(uid.SecondaryCaptureImageStorage, "2.25.99")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ecg.dcm"


def written(dataset, path):
    path.write_bytes(dicom_bytes(dataset))
    return pydicom.dcmread(path)


def complaints(path):
    lines = dciodvfy(path)
    # The standard allows this attribute, and carts send it.
    return [line for line in lines if line.startswith(("Error", "Warning")) and "GroupTimeOffset" not in line]


@pytest.mark.parametrize("grouping", ["single", "columns"])
@pytest.mark.parametrize(("sop_class", "lead_codes"), [("12-lead", "SCPECG"), ("general", "MDC")])
@pytest.mark.parametrize(("columns", "strips"), [(4, ("II",)), (4, ("II", "V1", "V5")), (2, ()), (1, ())])
def test_a_waveform_is_valid_and_reads_back(path, grouping, sop_class, lead_codes, columns, strips):
    recording = printed_recording(columns, strips)
    options = WaveformOptions(sop_class, lead_codes, grouping)
    dataset = written(waveform_dataset(stemi_result(recording), SUBJECT, options, source=SOURCE), path)
    assert complaints(path) == []
    groups = dataset.WaveformSequence
    assert len(groups) <= (5 if sop_class == "12-lead" else 4)
    assert sum(group.NumberOfWaveformChannels for group in groups) <= 13
    assert (
        groups[0].ChannelDefinitionSequence[0].ChannelSourceSequence[0].CodingSchemeDesignator == lead_codes
    )
    (again,) = read(path)
    np.testing.assert_allclose(again.samples_mv, recording.samples_mv, atol=0.0016)
    assert (again.age_years, again.sex, again.doubtful_leads) == (66, "female", ())


def test_pydicom_reads_the_padded_group_in_microvolts(path):
    dataset = written(waveform_dataset(stemi_result(), SUBJECT), path)
    samples_mv = printed_recording().samples_mv
    np.testing.assert_allclose(dataset.waveform_array(0).T, np.nan_to_num(samples_mv) * 1000, atol=1.6)
    assert ((dataset.waveform_array(0).T == 0) == np.isnan(samples_mv)).all()
    channels = dataset.WaveformSequence[0].ChannelDefinitionSequence
    assert [channel.ChannelSourceSequence[0].CodeValue.split("-")[-1] for channel in channels] == (
        ["1", "2", "61", "62", "63", "64", "3", "4", "5", "6", "7", "8"]
    )


def test_columns_are_the_five_groups_of_the_standards_example():
    groups = waveform_dataset(stemi_result(), SUBJECT, WaveformOptions(grouping="columns")).WaveformSequence
    assert [group.MultiplexGroupTimeOffset for group in groups] == [0, 2500, 5000, 7500, 0]
    labels = [channel.ChannelLabel for group in groups for channel in group.ChannelDefinitionSequence]
    assert labels == [*LEADS, "II"]


def test_annotations():
    items = waveform_dataset(stemi_result(), SUBJECT).WaveformAnnotationSequence
    text = "\n".join(item.UnformattedTextValue for item in items if "UnformattedTextValue" in item)
    for words in (
        "CRITICAL",
        "Preliminary",
        "+0.31 mV in V2",
        "III is flat",
        "was assumed",
        "of the scan",
        "cleared",
    ):
        assert words in text
    numbers = {
        item.ConceptNameCodeSequence[0].CodeMeaning: item.NumericValue
        for item in items
        if "NumericValue" in item
    }
    assert (numbers["VRate"], numbers["QRS Duration"], "T Axis" in numbers) == (61, 88, False)
    (finding,) = (item for item in items if "ConceptCodeSequence" in item)
    assert (finding.ConceptCodeSequence[0].CodeValue, finding.ReferencedWaveformChannels) == (
        "76388001",
        [1, 8, 1, 9],
    )
    spans = [item.ReferencedSamplePositions for item in items if "TemporalRangeType" in item]
    assert spans == [[1, 1250], [1251, 2500], [2501, 3750], [3751, 5000]]


@pytest.mark.parametrize(
    "doubt", [{"status": "partial", "reason": "Unsure of the layout."}, {"gain_assumed": True}]
)
def test_a_doubtful_page_stays_doubtful_when_its_waveform_is_read_again(path, doubt):
    written(waveform_dataset(stemi_result(**doubt), SUBJECT), path)
    assert read(path)[0].doubtful_leads == LEADS


def test_a_long_recording_takes_the_general_class_and_no_signal_takes_none():
    long = Recording(np.tile(cart_recording().samples_mv, 4))
    assert waveform_dataset(stemi_result(long), Subject()).SOPClassUID == uid.GeneralECGWaveformStorage
    with pytest.raises(ValueError, match="no lead"):
        waveform_dataset(unreadable_result(), SUBJECT)


def test_the_subject_and_uids_carry_over(path):
    dataset = written(waveform_dataset(stemi_result(), SUBJECT, uids=Uids("2.25.1", "2.25.2")), path)
    assert subject_from_dicom(dataset) == replace(SUBJECT, is_scan_time=False)
    assert (dataset.SOPInstanceUID, dataset.SeriesInstanceUID) == ("2.25.1", "2.25.2")


def test_names_stay_within_their_own_component(path):
    patient = replace(SUBJECT.patient, family_name="Te^st\\=Тест\r\n", given_name="山" * 40)
    dataset = written(waveform_dataset(stemi_result(), replace(SUBJECT, patient=patient)), path)
    assert complaints(path) == []
    assert dataset.PatientName.family_name == "Te st  Тест"
    assert set(dataset.PatientName.given_name) == {"山"}


@pytest.mark.filterwarnings("ignore:The value length")
def test_an_identifier_is_never_shortened(path):
    subject = replace(SUBJECT, patient=replace(SUBJECT.patient, id="7" * 70), accession="A" * 20)
    dataset = written(waveform_dataset(stemi_result(), subject), path)
    assert (dataset.PatientID, dataset.AccessionNumber) == ("7" * 70, "A" * 20)


@pytest.mark.parametrize("kind", ["tiff", "pdf"])
@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_a_wrapped_source_holds_only_its_own_page(tmp_path, path, kind, mode):
    other, own = PIL.Image.new(mode, (96, 64)), picture(mode)
    other.save(tmp_path / f"scan.{kind}", save_all=True, append_images=[own, other])
    dataset = written(source_dataset(tmp_path / f"scan.{kind}", [2], SUBJECT), path)
    assert complaints(path) == []
    assert (dataset.PatientID, dataset.StudyInstanceUID) == ("T1", SUBJECT.study_uid)
    (page,) = read(path)
    assert_shows(page, own)


def test_a_wrapped_report(path):
    pdf = report_pdf(stemi_result(), SUBJECT)
    dataset = written(pdf_dataset(pdf, SUBJECT, source=SOURCE), path)
    assert complaints(path) == []
    assert dataset.EncapsulatedDocument[: dataset.EncapsulatedDocumentLength] == pdf
