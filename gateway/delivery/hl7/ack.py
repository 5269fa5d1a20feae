"""ACK messages: reading a receiver's, and writing our own."""

from datetime import datetime

from gateway.delivery.attempts import Outcome, Verdict
from gateway.hl7.builder import Fields, build, er7_text, timestamp
from gateway.hl7.er7 import Hl7Error, Received, Segment
from gateway.record.outbox.messages import new_number
from gateway.text import one_line

_VERDICTS: dict[str, Verdict] = {
    "AA": "delivered",
    "CA": "delivered",
    "AE": "parked",
    "CR": "parked",
    "AR": "rejected",
    "CE": "rejected",
}
_REFUSALS = (200, 201, 202, 203)
STORAGE_DOWN = 207
_OWN_VERSION = "2.5.1"
"""Its definition of an ACK holds every earlier one, so it serves whatever version the sender names."""
_MSA_3_LENGTH = 80
_NO_HEADER = Segment(("MSH",), "|^~\\&", "ascii")


def read_acknowledgement(message: Received) -> tuple[str, str, Outcome | None]:
    """The message ID that it answers, its code, and what that means; None for a code that means nothing."""
    msa, err = message.first("MSA"), message.first("ERR")
    code = msa.value(1).upper()
    words = one_line(" ".join([msa.value(3), *err.parts(3)[:2], err.value(7), err.value(8)]))[:500]
    verdict = _VERDICTS.get(code)
    outcome = (
        Outcome(verdict, None if verdict == "delivered" else f"answered {code}", words or None)
        if verdict
        else None
    )
    return msa.value(2), code, outcome


def acknowledge(message: Received | None, error: Hl7Error | None) -> bytes | None:
    """None if the sender asks for no answer. One that asks for both kinds gets the commit acknowledgement."""
    header = message.header if message else _NO_HEADER
    accept, application = header.value(15), header.value(16)
    wanted = ("AL", "ER" if error else "SU")
    is_commit = accept in wanted
    if not is_commit and application not in (*wanted, ""):
        return None
    if error is None:
        code = "CA" if is_commit else "AA"
    elif is_commit:
        code = "CR" if error.code in _REFUSALS else "CE"
    else:
        code = "AR" if error.code in (*_REFUSALS, STORAGE_DOWN) or not message else "AE"
    version = header.value(12) or _OWN_VERSION
    segments: list[tuple[str, Fields]] = [
        ("MSH", _answering(header, version)),
        ("MSA", {1: code, 2: header.parts(10), 3: _shortened(str(error or ""))}),
    ]
    if error:
        reason = (str(error.code), str(error), "HL70357")
        segments.append(("ERR", {3: reason, 4: "E"} if version >= "2.5" else {1: ("", "", "", reason)}))
    return er7_text(build("ACK", _OWN_VERSION, segments)).encode(header.codec, "replace")


def _answering(header: Segment, version: str) -> Fields:
    return {
        3: header.parts(5) if any(header.parts(5)) else "ECGGW",
        4: header.parts(6),
        5: header.parts(3),
        6: header.parts(4),
        7: timestamp(datetime.now().astimezone()),
        9: ("ACK", header.value(9, 2), "ACK" if version > "2.3" else ""),
        10: new_number(),
        11: header.parts(11) if any(header.parts(11)) else "P",
        12: version,
        18: header.parts(18),
    }


def _shortened(text: str) -> str:
    return text[:_MSA_3_LENGTH].rpartition(" ")[0] if len(text) > _MSA_3_LENGTH else text
