"""Whatever comes over MLLP gives a message or a clear refusal, in bounded time."""

import re
import socket
from contextlib import suppress

import hl7
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gateway.delivery.hl7.ack import acknowledge, read_acknowledgement
from gateway.hl7.er7 import Hl7Error, parse
from gateway.hl7.mllp import Connection, Deframer, FrameTooLargeError, frame
from gateway.intake.hl7.mllp_listener import Hl7Listener
from gateway.runtime.node import Runtime
from tests.fuzzing import LONG, bounded_work, damaged, made_of
from tests.gateway.samples import adt_message, order_message
from tests.gateway.waiting import free_port

HEADER = b"MSH|^~\\&|A|B|C|D|20260101||ADT^A08|1|P|2.5.1"
PIECES = [
    *(bytes([sign]) for sign in b"|^~\\&\r\n \t\0\x1a\x85\xa0\xe9\xff{}"),
    *(b'""', b"\\X", b"\\X0D\\", b"\\X1C0B\\", b"\\XFF\\", b"\\.br\\", b"\\.sp 9", b"\\F\\", b"0", b"AA"),
    *(
        b"MSH",
        b"\rMSH|",
        b"\rPID|",
        b"\rMRG|",
        b"\rORC|",
        b"\rOBR|",
        b"\rMSA|",
        b"\xef\xbb\xbf",
        "٣²".encode(),
    ),
    *(b"99999999", b"00010101", b"+9999", b"8859/1", b"BIG-5", b"|" * 6),
]
FEED = [
    message.replace("|2.3\r", "|2.5.1\r").encode()
    for message in (order_message(accession="A1"), adt_message("A01"), adt_message("A40", retired="T0"))
]


def read_all(data, lenient):
    message = parse(data, lenient=lenient)
    for segment in message.segments:
        for field in range(min(len(segment.fields), 30) + 1):
            assert segment.structure(field)[0][0][0].strip() == segment.value(field)
    read_acknowledgement(message)
    return message


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"MSH", b"MSH|^~\\&", HEADER, HEADER + b"|" * 6]), made_of(PIECES), st.booleans()
)
def test_any_text_is_read_or_refused_and_can_be_answered(start, rest, lenient):
    try:
        answer = acknowledge(read_all(start + rest, lenient), None)
    except Hl7Error as error:
        assert error.code in (100, 102, 103) and str(error).isascii()
        answer = acknowledge(None, error)
    if answer:
        assert Deframer(len(answer)).feed(frame(answer)) == [answer]
        assert [each[:4] for each in answer.split(b"\r")[:2]] == [b"MSH|", b"MSA|"]


@pytest.mark.parametrize("piece", [b"\r", b"\n", b"\r ", b"\\", b"\\X0", b"\\.sp ", b"^", b"MSH", b"\xe9"])
def test_work_grows_no_faster_than_the_message(piece):
    for start in (HEADER + b"\rNTE|", HEADER + b"|" * 6):
        with bounded_work(), suppress(Hl7Error):
            parse(start + piece * (LONG // len(piece)) + b"x").first("NTE").structure(1)


def test_a_damaged_feed_is_always_answered(rig):
    listener = rig.enter_context(
        Hl7Listener(Runtime(rig.gateway), rig.config.hl7.listener.model_copy(update={"port": free_port()}))
    )
    listener.thread.start()
    rig.callback(listener.stop)
    ours = Connection(rig.enter_context(socket.create_connection(listener.server_address)), LONG)
    codes = set()

    @settings(max_examples=100, suppress_health_check=list(HealthCheck))
    @given(st.sampled_from(FEED), st.data())
    def send(message, data):
        # The header stays whole, since a damaged one may ask for no answer.
        header, _, body = message.partition(b"\r")
        ours.send(header + b"\r" + data.draw(damaged(body, made_of(PIECES, 3))), 30)
        answer = hl7.parse(ours.receive(30).decode())
        codes.add(answer["MSA.F1"])
        assert answer["MSA.F2"] == header.split(b"|")[9].decode()
        assert answer["MSA.F1"] == "AA" or answer["MSA.F3"]

    send()
    assert codes == {"AA", "AE"}


@settings(max_examples=200)
@given(made_of([b"\x0b", b"\x1c", b"\r", b"a", b"MSH|"], 30), st.integers(1, 9))
def test_any_stream_gives_the_frames_that_it_holds_however_it_is_cut(stream, step):
    deframer = Deframer(len(stream))
    found = [each for at in range(0, len(stream), step) for each in deframer.feed(stream[at : at + step])]
    assert found == re.findall(b"\x0b([^\x0b\x1c]*)\x1c", stream)


@pytest.mark.parametrize("piece", [b"\x0b", b"\x1c", b"\x0b\x1c", b"a"])
def test_an_endless_stream_takes_bounded_work_and_memory(piece):
    deframer = Deframer(LONG)
    with bounded_work():
        try:
            sizes = {
                len(each) for data in [b"\x0b", *[piece * 10] * (LONG // 5)] for each in deframer.feed(data)
            }
        except FrameTooLargeError as error:
            assert piece == b"a" and len(error.head) <= 4096
        else:
            assert piece != b"a" and sizes <= {0}
