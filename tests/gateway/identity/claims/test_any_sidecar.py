"""Whatever lies beside a scan gives its fields or a reason to hold it, in bounded time."""

import json
from encodings.aliases import aliases

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.folders import Folder
from gateway.config.load import parse_config
from gateway.identity.claims.claim import from_json, to_json
from gateway.identity.claims.sidecar import read_sidecar
from tests.fuzzing import LONG, bounded_work, damaged, made_of

FOLDER = Folder(path="/srv/scans")
WHOLE = [
    '{"patient": {"id": "4711", "name": "Test^Ann", "DOB": "1960-01-31"}, "RecordedAt": "2026-01-01 12:00Z"}',
    '<?xml version="1.0" encoding="cp1252"?><S><F name="MRN">4711</F><DOB>31 Jan 1960</DOB><PID>7</PID></S>',
    "MRN;Surname;DOB;RecordedAt\n4711;Test;31.01.1960;20260101120000+0100\n",
    "PID=4711\nSex=F\nAccession=A1\n",
]
PIECES = [
    *"{}[]<>/\"'\\,;=|\t\r\n \0\x1a\ufeff&^:-+é٣²",
    *("\\ud800", "\\u0000", "&#0;", "&x;", "<![CDATA[", "<!DOCTYPE S>", "NaN", "null", "1e+999", "9" * 30),
    *("MRN", "PID", "DOB", "name", "value", "patient", "operator", "0000", "+9999", "pm"),
]
MANY = LONG // 10


def assert_is_usable(claim):
    """It can be stored, and it never both holds an ECG and names its patient."""
    stored = json.dumps(to_json([claim]), ensure_ascii=False).encode()
    assert from_json(json.loads(stored)) == [claim] and b"\\u0000" not in stored
    assert claim.problem.endswith(".") or not claim.problem
    assert "codec" not in claim.problem + claim.caution and "4711" not in claim.problem + claim.caution


@settings(max_examples=400)
@given(st.sampled_from(WHOLE), st.sampled_from(["utf-8", "utf-16", "utf-16-be", "cp1252"]), st.data())
def test_a_damaged_sidecar_gives_fields_or_a_problem(text, encoding, data):
    content = data.draw(damaged(text, made_of(PIECES, 3))).encode(encoding, "replace")
    with bounded_work():
        assert_is_usable(read_sidecar(content, FOLDER))


def test_any_encoding_that_it_declares_gives_fields_or_a_problem():
    for name in {*aliases.values(), "idna", "punycode", "unicode_escape", "undefined"}:
        content = f'<?xml version="1.0" encoding="{name}"?><MRN>4711\xe9\\ud800+2AA-</MRN>'.encode("latin-1")
        assert_is_usable(read_sidecar(content, FOLDER))


@pytest.mark.parametrize(
    "text",
    [
        "[" + ",".join(['{"pid": "7"}'] * MANY) + "]",
        '{"' + "a" * LONG + '": [' + ",".join(['{"b": "c"}'] * MANY) + "]}",
        '{"' + "a" * LONG + '": [' + ",".join(['"c"'] * 3 * MANY) + "]}",
        "<" + "a" * LONG + ">" + "<b/>" * MANY + "</" + "a" * LONG + ">",
        '<a xmlns="' + "u" * 5 * LONG + '">' + "<b/>" * 10 * MANY + "</a>",
        "<!DOCTYPE a [<!ATTLIST b "
        + " ".join(f'c{n} CDATA "d"' for n in range(MANY))
        + ">]>"
        + "<a>"
        + "<b/>" * MANY
        + "</a>",
        "MRN,DOB," + "a" * LONG + "\n" + "1,,c\n" * MANY,
        "[" * LONG,
        "<a>" * MANY + "</a>" * MANY,
        "DOB,Sex\n" + "1" * LONG + ",F",
    ],
    ids=lambda text: text[:9],
)
def test_work_grows_no_faster_than_the_sidecar(text):
    with bounded_work():
        assert_is_usable(read_sidecar(text.encode(), FOLDER))


def test_a_decomposed_name_is_the_same_name():
    folder = parse_config({"folders": [{"path": "/srv/scans"}]}).folders[0]
    assert read_sidecar("MRN,Surname\n4711,Mu\u0308ller".encode(), folder).family_name == "M\xfcller"
