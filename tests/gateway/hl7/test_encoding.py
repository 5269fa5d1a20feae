import unicodedata

import hl7
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gateway.hl7.builder import build, escaped
from gateway.hl7.charsets import encode
from gateway.hl7.er7 import Hl7Error, parse
from gateway.hl7.mllp import Deframer, FrameTooLargeError, frame

HEADER = "MSH|^~\\&|A|B|C|D|20260101||ADT^A08|1|P|2.5.1"
AWKWARD = st.text(
    st.sampled_from("|^~&\\FSTREXH.br0D \r\n\x0b\x1c") | st.characters(codec="utf-8"), max_size=30
)
BODIES = st.binary(max_size=40).map(lambda body: body.replace(b"\x0b", b"").replace(b"\x1c", b""))


def as_one_line(text):
    return "".join(" " if unicodedata.category(each) in ("Cc", "Zl", "Zp") else each for each in text).split()


@given(AWKWARD)
@example("\\F\\ \\\\server\\E\\share \\.br\\ \\X0D\\")
def test_escaped_text_comes_back_as_text_from_both_parsers(text):
    message = f"{HEADER}\rNTE|1||<{escaped(text)}>|end\r"
    theirs, ours = hl7.parse(message), parse(message.encode())
    assert len(theirs) == len(ours.segments) == 2 and theirs["NTE.F4"] == "end"
    assert theirs["NTE.F3"].split() == ours.first("NTE").value(3).split() == as_one_line(f"<{text}>")


@given(AWKWARD, st.sampled_from(["ASCII", "8859/1", "8859/5"]))
@example("\uff5c\uff3e\uff3c", "ASCII")
def test_a_narrow_character_set_never_turns_a_letter_into_a_delimiter(text, charset):
    assert not set(encode(escaped(text), charset)) & set(b"|^~&\r\n\x0b\x1c")


def test_messages_of_one_shape_share_nothing_else():
    def built(time, name, *more):
        header = {7: time, 9: ("ORU", "R01", "ORU_R01"), 10: "1", 11: "P", 12: "2.5.1"}
        observation = {2: "TX", 3: "C", 5: name, 11: "P"}
        segments = [("MSH", header), ("PID", {3: "T1", 5: (name, "", "{0}")}), ("OBR", {4: "C"})]
        return build("ORU_R01", "2.5.1", [*segments, ("OBX", observation), *more])

    for time, name in (("20260101", "A^B"), ("20260202", "{1}"), ("", "C")):
        message = built(time, name)
        header, patient, _, observation = parse(message.text.encode()).segments
        assert (header.value(7), patient.parts(5), observation.value(5)) == (time, [name, "", "{0}"], name)
        assert "MSH_7" in message.fault if not time else message.fault is None
    assert "OBX_11" in built("20260101", "A", ("OBX", {2: "TX", 3: "C"})).fault


@given(st.lists(BODIES, max_size=5), st.sampled_from([b"", b"\n", b"noise"]), st.data())
def test_frames_survive_any_splitting_and_joining(messages, between, data):
    stream = between + between.join(map(frame, messages))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)))))
    deframer = Deframer(40)
    pieces = [stream[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    assert [message for piece in pieces for message in deframer.feed(piece)] == messages


def test_a_frame_over_the_limit_is_refused_before_it_ends_and_an_abandoned_one_is_dropped():
    with pytest.raises(FrameTooLargeError):
        Deframer(10).feed(b"\x0b" + b"x" * 11)
    assert Deframer(10).feed(b"\x0bhalf" + frame(b"whole")) == [b"whole"]


@given(st.binary(max_size=60))
def test_any_bytes_parse_or_are_refused(tail):
    for data in (tail, b"MSH" + tail, HEADER.encode() + tail):
        try:
            assert parse(data).header.name == "MSH"
        except Hl7Error as error:
            assert error.code in (100, 102, 103)


@pytest.mark.parametrize("end", ["\r", "\r\n", "\n"])
def test_any_line_end_and_z_segments_are_read(end):
    message = parse(end.join([HEADER, "PID|1||T1", "ZDS|1.2.3", ""]).encode())
    assert (message.first("PID").value(3), message.first("ZDS").value(1)) == ("T1", "1.2.3")


def test_the_senders_own_delimiters_and_character_set_are_used():
    text = "MSH#*!?$#A" + "#" * 15 + "8859/1\rPID#1##T1!T2##M\xfcller$x*A?F??X41?"
    segment = parse(text.encode("latin-1")).first("PID")
    assert (segment.repetitions(3), segment.parts(5)) == ([["T1"], ["T2"]], ["Müller", "A#A"])
    with pytest.raises(Hl7Error, match="MSH-18"):
        parse(f"{HEADER}\rPID|1||T1||M\xfcller".encode("latin-1"))


@pytest.mark.parametrize(
    ("named", "codec", "name"),
    [
        ("8859/1", "cp1252", "Šimek-Žofie"),
        ("8859/1", "cp1252", "O\u2019Neill"),
        ("8859/2", "iso8859-2", "ZIÓŁKOWSKI"),
        ("8859/2", "cp1250", "Świątek"),
        ("8859/1", "utf-8", "Nguyễn"),
        ("8859/1", "latin-1", "Müller"),
        ("8859/1", "utf-8", "Müller-Šimek"),
        ("8859/2", "cp1250", "Šťastný"),
        ("8859/2", "iso8859-2", "Šťastný"),
        ("8859/5", "iso8859-5", "Иванов"),
        ("8859/15", "iso8859-15", "Šimek"),
        ("ASCII", "utf-8", "Иванов"),
        ("Windows-1252", "cp1252", "Šimek"),
        ("cp1250", "cp1250", "Łukasz"),
        ("ISO-8859-9", "iso8859-9", "Ayşe"),
        ("ISO_IR 100", "latin-1", "Müller"),
        ("utf8", "utf-8", "李"),
        ("GB 18030-2000", "gb18030", "王東"),
    ],
)
def test_a_name_is_read_in_the_character_set_that_the_sender_meant(named, codec, name):
    message = parse(f"{HEADER}||||||{named}\rPID|1||T1||{name}|x".encode(codec))
    assert message.first("PID").value(5) == name


@pytest.mark.parametrize("named", ["EBCDIC", "UNICODE UTF-16", "rot13", "ASCII"])
def test_letters_in_an_unknown_or_wrong_character_set_are_refused_not_guessed(named):
    with pytest.raises(Hl7Error, match="MSH-18"):
        parse(f"{HEADER}||||||{named}\rPID|1||T1||M\xfcller".encode("latin-1"))


@pytest.mark.parametrize("between", ["\r", "\r\n\r\n", "\n", "", "\r\ufeff"])
def test_a_second_message_in_a_frame_is_never_read_as_part_of_the_first(between):
    first = f"{HEADER}\rPID|1||T1||MSH"
    assert parse(first.encode()).first("PID").value(5) == "MSH"
    data = f"{first}{between}{HEADER}\rPID|1||T2".encode()
    with pytest.raises(Hl7Error, match="more than one message"):
        parse(data)
    assert parse(data, lenient=True).header.value(10) == "1"
