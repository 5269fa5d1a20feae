import io
import json
import zipfile
from dataclasses import fields, is_dataclass, replace
from datetime import UTC, datetime

import numpy as np
import pytest

from gateway.batch.summary import summary_row
from gateway.delivery.hl7.obx import observations
from gateway.exports.bundle import pack, unpack
from gateway.exports.formats import FILE_NAMES, export_files
from gateway.hl7.codes import CODES
from pipeline.interpretation import Finding, Statement
from tests.gateway.exports.results import SUBJECT, printed_recording, stemi_result, unreadable_result


def assert_same(found, expected):
    if is_dataclass(expected):
        assert type(found) is type(expected)
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, np.ndarray):
        assert found.dtype == expected.dtype
        np.testing.assert_allclose(found.astype(float), expected, rtol=0, atol=2 * (found.dtype == np.uint8))
    elif isinstance(expected, tuple):
        assert isinstance(found, tuple)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        assert found == expected or (found != found and expected != expected)


def test_every_field_survives():
    unnamed = (np.arange(9, dtype=np.float32),)
    recording = replace(printed_recording(), unnamed_mv=unnamed, acquired_at=datetime(2026, 1, 2, tzinfo=UTC))
    for result in (stemi_result(recording, gain_assumed=True), unreadable_result()):
        assert_same(unpack(pack(result)), result)
    assert unpack(pack(stemi_result()), with_sheet=False).reading.sheet is None


def test_whole_numbers_stay_whole_and_any_file_name_survives():
    stored = replace(stemi_result(), source="M\udcfcller.png")
    measured = replace(stored.interpretation.measurements, pr_ms=160, qt_ms=np.float32(400.5))
    opened = unpack(
        pack(replace(stored, interpretation=replace(stored.interpretation, measurements=measured)))
    )
    assert opened.source == stored.source
    assert (
        f"{opened.interpretation.measurements.pr_ms} {opened.interpretation.measurements.qt_ms}"
        == "160 400.5"
    )


def edited(change):
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(pack(unreadable_result()))) as old, zipfile.ZipFile(content, "w") as new:
        document = json.loads(old.read("result.json"))
        change(document)
        new.writestr("result.json", json.dumps(document))
    return content.getvalue()


def test_a_bundle_from_before_a_field_existed_gets_its_default():
    assert unpack(edited(lambda document: document["result"].pop("method"))).method == "default"


def test_newer_and_damaged_bundles_are_named_as_such():
    with pytest.raises(ValueError, match="newer version"):
        unpack(edited(lambda document: document.update(version=2)))
    with pytest.raises(ValueError, match=r"damaged at result\.reading\.status$"):
        unpack(edited(lambda document: document["result"]["reading"].update(status="Tester, Ann")))
    whole = pack(stemi_result())
    for damaged in (whole[:-100], whole[:100] + bytes(50) + whole[150:]):
        with pytest.raises(ValueError, match="damaged"):
            unpack(damaged)


def test_a_result_from_another_vocabulary_exports_in_every_format():
    stored = stemi_result()
    del stored.interpretation.findings["rbbb"]
    stored.interpretation.findings["retired"] = Finding("present", 1, "From another release", ("V1",))
    unknown = Statement.of("unheard_of", "Something else", priority="abnormal")
    object.__setattr__(stored.interpretation, "statements", (unknown,))
    result = unpack(pack(stored))
    files = export_files(result, SUBJECT, FILE_NAMES)
    assert files.keys() == {file for names in FILE_NAMES.values() for file in names}
    assert json.loads(files["result.json"])["findings"]["rbbb"]["state"] == "indeterminate"
    assert summary_row(result, SUBJECT)["rbbb"] == "indeterminate"
    said = [each.value[0] for each in observations(result, CODES, [], None)]
    assert any(text.startswith("Not decided: RBBB") for text in said)
