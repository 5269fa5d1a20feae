"""Carts' files written from one known signal, in steps of 5 µV at 500 Hz."""

import base64
import binascii
import struct
import zlib
from functools import cache

import numpy as np

from pipeline.recording import LEADS
from pipeline.sources.channels import LEAD_NUMBERS
from tests.gateway.exports.results import cart_recording

EIGHT = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")


@cache
def steps():
    return dict(zip(LEADS, np.round(cart_recording().samples_mv * 200).astype(int), strict=True))


def assert_is_the_signal(recording, tolerance_mv=0.013):
    np.testing.assert_allclose(
        recording.samples_mv, np.array(list(steps().values())) / 200, atol=tolerance_mv
    )


def base64_of(data):
    return base64.encodebytes(data).decode()


def muse(spans=None, patient="", extra=""):
    leads = ""
    for lead, (start, end) in (spans or dict.fromkeys(EIGHT, (0, 5000))).items():
        data = steps()[lead][start:end].astype("<i2").tobytes()
        leads += f"""<LeadData><LeadTimeOffset>{2 * start}</LeadTimeOffset><LeadID>{lead}</LeadID>
            <LeadSampleCountTotal>{end - start}</LeadSampleCountTotal><LeadOff>FALSE</LeadOff>
            <LeadAmplitudeUnitsPerBit>5.00</LeadAmplitudeUnitsPerBit>
            <LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>
            <LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32><WaveFormData>{base64_of(data)}</WaveFormData>
            </LeadData>"""
    patient = patient or "<PatientID>T1</PatientID><DateofBirth>01-02-1960</DateofBirth>"
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
        <!DOCTYPE RestingECG SYSTEM "restecg.dtd">
        <RestingECG><PatientDemographics>{patient}<PatientLastName>Müller</PatientLastName>
        <Gender>FEMALE</Gender></PatientDemographics>
        <TestDemographics><AcquisitionDate>03-04-2026</AcquisitionDate>
        <AcquisitionTime>12:30:05</AcquisitionTime></TestDemographics>
        <RestingECGMeasurements><VentricularRate>61</VentricularRate></RestingECGMeasurements>
        <Diagnosis><DiagnosisStatement><StmtText>Sinus</StmtText></DiagnosisStatement>
        <DiagnosisStatement><StmtFlag>ENDSLINE</StmtFlag><StmtText>rhythm</StmtText></DiagnosisStatement>
        </Diagnosis>
        <Waveform><WaveformType>Rhythm</WaveformType><SampleBase>500</SampleBase>{leads}{extra}</Waveform>
        </RestingECG>"""


def sierra(encoding="Plain", content=None, compression=""):
    pulse = np.repeat([0, 200, 0], [350, 100, 50])
    values = np.concatenate([np.concatenate([lead, pulse]) for lead in steps().values()])
    plain = " ".join(map(str, values)) if encoding == "Plain" else base64_of(values.astype("<i2").tobytes())
    return f"""<restingecgdata xmlns="http://www3.medical.philips.com">
        <dataacquisition date="2026-03-04" time="12:30:05"><signalcharacteristics>
        <samplingrate>500</samplingrate><signalresolution>5</signalresolution>
        <acquisitiontype>STD-12</acquisitiontype><numberchannelsvalid>12</numberchannelsvalid>
        </signalcharacteristics></dataacquisition>
        <patient><generalpatientdata><patientid>T1</patientid><name><lastname>Müller</lastname>
        <firstname>---</firstname></name><age defaultage="50"><dateofbirth>1960-01-02</dateofbirth></age>
        <sex>Female</sex></generalpatientdata></patient>
        <measurements><globalmeasurements><meanventrate>61</meanventrate>
        <pacepulses><pacepulse starttime="1500"/></pacepulses></globalmeasurements></measurements>
        <interpretations><interpretation><statement><leftstatement>Sinus rhythm</leftstatement></statement>
        </interpretation></interpretations>
        <waveforms><parsedwaveforms dataencoding="{encoding}" compression="{compression}"
        durationperchannel="11000">{content or plain}</parsedwaveforms></waveforms></restingecgdata>"""


def aecg_set(leads=LEADS, start=0, end=5000, absolute=False):
    head = f'value="2026030412300{5 + start / 500:.3f}"' if absolute else f'value="{2 * start}" unit="ms"'
    head = head.replace("123001", "12301")
    sequences = "".join(
        f"""<component><sequence><code code="MDC_ECG_LEAD_{lead.upper()}"/><value>
        <origin value="-0.5" unit="mV"/><scale value="5" unit="uV"/>
        <digits>{" ".join(map(str, steps()[lead][start:end] + 100))}</digits>
        </value></sequence></component>"""
        for lead in leads
    )
    return f"""<component><sequenceSet><component><sequence>
        <code code="TIME_{"ABSOLUTE" if absolute else "RELATIVE"}"/>
        <value><head {head}/><increment value="0.002" unit="s"/></value></sequence></component>
        {sequences}</sequenceSet></component>"""


def aecg(*series):
    notes = """<subjectOf><annotationSet>
        <component><annotation><code code="MDC_ECG_HEART_RATE"/><value value="61"/></annotation></component>
        <component><annotation><code code="MDC_ECG_INTERPRETATION_STATEMENT"/><value>Sinus rhythm</value>
        </annotation></component>
        <component><annotation><code code="MDC_ECG_WAVC"/><value code="MDC_ECG_WAVC_PACESPK"/>
        <support><supportingROI><component><boundary><code code="TIME_ABSOLUTE"/>
        <value value="20260304123006.500"/></boundary></component></supportingROI></support>
        </annotation></component></annotationSet></subjectOf>"""
    body = "".join(
        f'<component><series><code code="RHYTHM"/>{sets}{notes}</series></component>'
        for sets in series or [aecg_set()]
    )
    return f"""<AnnotatedECG xmlns="urn:hl7-org:v3">
        <effectiveTime><low value="20260304123005"/></effectiveTime>
        <componentOf><trialSubject><id extension="T1"/><subjectDemographicPerson>
        <name><family>Müller</family></name><administrativeGenderCode code="F"/><birthTime value="19600102"/>
        </subjectDemographicPerson></trialSubject></componentOf>{body}</AnnotatedECG>"""


def _checksummed(data):
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def _scp_section(number, body):
    body += bytes(len(body) % 2)
    return _checksummed(
        struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"" if number else b"SCPECG") + body
    )


def _scp_fields(fields):
    return b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in fields.items())


def packed_bits(bits):
    return np.packbits(np.array(list(bits), np.uint8)).tobytes()


def raw_words(values):
    return np.asarray(values).astype("<i2").tobytes()


def scp_samples(leads, encode=raw_words, differences=0, interval_us=2000, bimodal=0):
    coded = [encode(np.concatenate([each[:differences], np.diff(each, differences)])) for each in leads]
    sizes = struct.pack(f"<{len(coded)}H", *map(len, coded))
    return struct.pack("<HHBB", 5000, interval_us, differences, bimodal) + sizes + b"".join(coded)


def scp(changes=None, flags=0):
    patient = {0: "Müller\0".encode("latin-1"), 2: b"T1\0", 5: struct.pack("<HBB", 1960, 1, 2), 8: b"\x02"}
    patient |= {25: struct.pack("<HBB", 2026, 3, 4), 26: bytes([12, 30, 5]), 255: b""}
    bodies = {
        1: _scp_fields(patient),
        3: bytes([8, flags]) + b"".join(struct.pack("<IIB", 1, 5000, LEAD_NUMBERS[lead]) for lead in EIGHT),
        6: scp_samples([steps()[lead] for lead in EIGHT]),
        7: struct.pack("<BBHHHh6x", 0, 1, 984, 984, 1500, 900),
        8: bytes(8) + b"\x01" + _scp_fields({1: b"Sinus rhythm\0"}),
    } | (changes or {})
    sections = {number: _scp_section(number, bodies[number]) for number in sorted(bodies)}
    size = 16 + 10 * (len(sections) + 1)
    pointers, start = struct.pack("<HII", 0, size, 7), 7 + size
    for number, section in sections.items():
        pointers, start = pointers + struct.pack("<HII", number, len(section), start), start + len(section)
    content = _scp_section(0, pointers) + b"".join(sections.values())
    return _checksummed(struct.pack("<I", len(content) + 6) + content)


def mfer_field(tag, value):
    size = bytes([len(value)]) if len(value) < 128 else b"\x84" + len(value).to_bytes(4)
    return bytes([tag]) + size + value


def mfer(order=">", block=5000, frames=1, sample_type="i2", open_lengths=False, extra=b""):
    fields = {
        0x01: bytes([order == "<"]),
        0x81: "Müller^^".encode(),
        0x82: b"T1",
        0x83: struct.pack(f"{order}BHHBB", 0, 0, 1960, 1, 2),
        0x84: b"\x02",
        0x85: struct.pack(f"{order}H5B", 2026, 3, 4, 12, 30, 5),
        0x41: bytes(10) + b"Sinus rhythm",
        0x0B: struct.pack(f"{order}BbH", 0, 0, 500),
        0x0C: struct.pack(f"{order}BbH", 0, -6, 5),
        0x0A: bytes([{"i2": 0, "u2": 1, "i4": 2, "f4": 7}[sample_type]]),
        0x04: struct.pack(f"{order}H", block),
        0x05: b"\x08",
    }
    zero = 32768 if sample_type == "u2" else 0
    content = b"".join(mfer_field(*each) for each in fields.items())
    content += mfer_field(0x0D, np.array(zero, order + sample_type).tobytes()) + extra
    for channel, lead in enumerate(EIGHT):
        name = mfer_field(0x09, bytes([LEAD_NUMBERS[lead]]))
        content += bytes([0x3F, channel]) + (b"\x80" + name + b"\0\0" if open_lengths else b"\x03" + name)
    samples = (np.array([steps()[lead] for lead in EIGHT]) + zero).astype(order + sample_type)
    for frame in np.split(samples, frames, axis=1):
        content += mfer_field(0x1E, frame.reshape(8, -1, block).transpose(1, 0, 2).tobytes())
    return content


def every_format():
    texts = {"muse": muse().encode("latin-1"), "sierra": sierra().encode("utf-16"), "aecg": aecg().encode()}
    return texts | {"scp": scp(), "mfer": mfer()}
