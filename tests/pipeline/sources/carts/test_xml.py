import re
import struct
from datetime import date, datetime

import numpy as np
import pytest

from pipeline import LEADS, Limits
from pipeline.errors import UnreadableError
from pipeline.sources.formats import header_of, holds_signal
from tests.gateway.exports.results import printed_recording
from tests.pipeline.sources.carts import writers
from tests.pipeline.sources.carts.writers import aecg, aecg_set, assert_is_the_signal, muse, sierra
from tests.pipeline.sources.pictures import assert_refused, read

COLUMNS = [(LEADS[3 * column : 3 * column + 3], 1250 * column, 1250 * column + 1250) for column in range(4)]


def assert_is_three_by_four(recording, strips=()):
    np.testing.assert_allclose(recording.samples_mv, printed_recording(4, strips).samples_mv, atol=0.003)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_saved_again_under_its_old_label(saved, encoding):
    content = ("\r\n" + muse().replace("5.00", "5,00").replace("Sinus", "Sinus\x0b")).encode(encoding)
    assert_is_the_signal(read(saved(content))[0])
    assert header_of(content, Limits()).family_name == "Müller"


def test_a_declared_code_page_and_an_inline_dtd():
    text = muse().replace("ISO-8859-1", "windows-1251").replace("Müller", "Тест")
    text = text.replace('SYSTEM "restecg.dtd"', "[" + "<!ELEMENT Site (#PCDATA)>" * 1000 + "]")
    assert header_of(text.encode("cp1251"), Limits()).family_name == "Тест"


@pytest.mark.parametrize(
    ("born", "birth_date", "month"),
    [("12-31-1960", date(1960, 12, 31), 3), ("31-12-1960", date(1960, 12, 31), 4), ("XX-XX-XXXX", None, 3)],
)
def test_muse_dates_are_month_first_unless_one_cannot_be(born, birth_date, month):
    header = header_of(muse(patient=f"<DateofBirth>{born}</DateofBirth>").encode(), Limits())
    assert (header.birth_date, header.acquired_at) == (
        birth_date,
        datetime(2026, month, 7 - month, 12, 30, 5),
    )


def test_muse_infants_spikes_and_a_loose_electrode(saved):
    text = muse(
        patient="<PatientAge>6</PatientAge><AgeUnits>MONTHS</AgeUnits>",
        extra="<PaceSpikes><IndexOffsets>250 750</IndexOffsets></PaceSpikes>",
    )
    (recording,) = read(saved(text.replace("FALSE", "TRUE", 1)))
    assert (recording.age_years, recording.pacing_spikes_s) == (0.5, (0.5, 1.5))
    assert recording.doubtful_leads == ("I", "III", "aVR", "aVL", "aVF")


def test_muse_leads_recorded_three_at_a_time(saved):
    spans = {lead: (start, end) for leads, start, end in COLUMNS for lead in leads}
    assert_is_three_by_four(read(saved(muse(spans)))[0])


def test_one_wrong_checksum_is_damage_and_all_wrong_is_another_formula(saved):
    checksum = re.compile(r"(?<=<LeadDataCRC32>)\d+")
    assert "checksum" in read(saved(checksum.sub("7", muse(), 1)))[0].doubt
    assert read(saved(checksum.sub("7", muse())))[0].doubtful_leads == ()


def test_an_export_without_the_rhythm(saved):
    assert_refused(saved(muse().replace(">Rhythm<", ">Median<")), "no rhythm waveform")
    assert holds_signal(muse().encode("utf-16"))
    assert not holds_signal(re.sub("(?s)<Waveform>.*</Waveform>", "", muse()).encode())


def test_sierra_in_base64(saved):
    assert_is_the_signal(read(saved(sierra("Base64")))[0])


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("as_series", [False, True])
def test_aecg_columns_keep_their_times(saved, absolute, as_series):
    sets = [aecg_set(*column, absolute) for column in [*COLUMNS, (["II"], 0, 5000)]]
    (recording,) = read(saved(aecg(*sets) if as_series else aecg("".join(sets))))
    assert_is_three_by_four(recording, ("II",))


def test_a_second_ecg_in_an_aecg_file_is_not_passed_over_in_silence(saved):
    with pytest.raises(UnreadableError, match="further full recordings"):
        read(saved(aecg(aecg_set(), aecg_set())))


@pytest.mark.parametrize(
    "declarations",
    [
        '<!ENTITY a "aaaaaaaaaa">'
        + "".join(f'<!ENTITY {"a" * (n + 1)} "{f"&{chr(97) * n};" * 10}">' for n in range(1, 10)),
        '<!ENTITY aaaaaaaaaa SYSTEM "secret.txt">',
    ],
)
def test_entities_are_refused(saved, declarations):
    text = muse().replace('SYSTEM "restecg.dtd"', f"[{declarations}]")
    text = text.replace("T1", "&aaaaaaaaaa;")
    assert_refused(saved(text), "entities")
    with pytest.raises(UnreadableError, match="entities"):
        header_of(text.encode(), Limits())


def test_other_ways_to_fill_the_memory(saved):
    assert_refused(saved(muse(extra="<a/>" * 500_000)), "far more elements")
    assert_refused(saved(muse(extra="<a>" * 100 + "</a>" * 100)), "far more elements")
    assert_refused(saved(muse() + " " * (33 << 20)), "over 32 MB")
    assert_refused(saved(sierra().replace("11000", "11000000")), "10 minutes")
    # Each code stands for one byte more than the last.
    growing = writers.packed_bits("".join(f"{code:010b}" for code in [0, *range(256, 1022), *[1021] * 9000]))
    chunk = writers.base64_of(struct.pack("<I2xh", len(growing), 0) + growing)
    assert_refused(saved(sierra("Base64", chunk, "XLI")), "damaged")
