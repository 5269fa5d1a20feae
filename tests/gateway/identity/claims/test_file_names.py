import time
from datetime import datetime

import pytest

from gateway.config.folders import Folder
from gateway.identity.claims.file_names import claim_from_file_name

FIRST_WORD = r"^(?P<patient_id>[A-Za-z0-9-]+)[_ .]"
ANY_NUMBER = r"(?P<patient_id>\d{4,})"
LAST_NUMBER = r"(?P<patient_id>\d+)\.\w+$"
TODAY = datetime.now()


def claim(pattern, name):
    return claim_from_file_name(name, Folder(path="/srv/scans", filename_pattern=pattern), None)


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        (FIRST_WORD, "SCN_0007.pdf"),
        (FIRST_WORD, "img_0815.jpg"),
        (FIRST_WORD, "Scan0001.pdf"),
        (FIRST_WORD, "DSCN1234.JPG"),
        (FIRST_WORD, "SKM_C224e20031510120.pdf"),
        (FIRST_WORD, "BRN3C2AF4A1B2C3_000123.pdf"),
        (FIRST_WORD, "IMG-20240102-WA0003.jpg"),
        (FIRST_WORD, "WhatsApp Image 2024-01-02 at 10.11.12.jpeg"),
        (FIRST_WORD, "doc00123420240102101112.pdf"),
        (FIRST_WORD, "20240102_101112.jpg"),
        (FIRST_WORD, "20240102101112123.pdf"),
        (FIRST_WORD, "2024-01-02 10.11.12.jpg"),
        (FIRST_WORD, "31012024_001.pdf"),
        (FIRST_WORD, "19700101_000312.jpg"),
        pytest.param(FIRST_WORD, f"{TODAY:%y%m%d}_1.pdf", id="six digits"),
        pytest.param(FIRST_WORD, f"{time.time() * 1000:.0f}.jpg", id="Unix time"),
        (ANY_NUMBER, "IMG_0815.jpg"),
        (ANY_NUMBER, "Ward 2024-01-02.pdf"),
        (LAST_NUMBER, "20240102_101112.jpg"),
        (LAST_NUMBER, "PXL_20240102_101112345.jpg"),
        (r"(?P<accession>\d+)", "Scan_1001.pdf"),
    ],
)
def test_what_a_device_made_up_names_nobody(pattern, name):
    found = claim(pattern, name)
    assert not found.identifies and "file name was not used" in found.caution


@pytest.mark.parametrize(
    ("pattern", "name", "identifier"),
    [
        (FIRST_WORD, "4711_20240102_101112.pdf", "4711"),
        (FIRST_WORD, "80412345_SCN_0001.pdf", "80412345"),
        (FIRST_WORD, "KM123456_ecg.pdf", "KM123456"),
        (FIRST_WORD, "SCANLON7_ecg.pdf", "SCANLON7"),
        (FIRST_WORD, "191212121212_ecg.pdf", "191212121212"),
        (r"^ECG_(?P<patient_id>\d+)", "ECG_4711.pdf", "4711"),
        (r"^MRN(?P<patient_id>\d+)_", "MRN20011203_1.pdf", "20011203"),
        (r"^(?P<acquired_at>\d{8})_(?P<patient_id>\d+)", "20240102_101112.pdf", "101112"),
        (r"^\d{8}_(?P<patient_id>\d+)", "20240102_884711.pdf", "884711"),
    ],
)
def test_a_real_id_is_read_beside_such_things(pattern, name, identifier):
    assert claim(pattern, name).patient_id == identifier
