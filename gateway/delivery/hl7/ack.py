"""ACK messages: reading a receiver's, and writing our own."""

from datetime import datetime

from gateway.delivery.attempts import Outcome, Verdict
from gateway.hl7.er7 import Hl7Error, Received, components, escape, timestamp
from gateway.record.outbox import new_number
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
    header = message.header if message else None

    def field(number: int) -> str:
        return components(*header.parts(number)) if header else ""

    wanted = ("AL", "ER" if error else "SU")
    is_commit = field(15) in wanted
    if (field(15) or field(16)) and not is_commit and field(16) not in (*wanted, ""):
        return None
    if error is None:
        code = "CA" if is_commit else "AA"
    elif is_commit:
        code = "CR" if error.code in _REFUSALS else "CE"
    else:
        code = "AR" if error.code in (*_REFUSALS, STORAGE_DOWN) or not header else "AE"
    version = escape(header.value(12)) if header and header.value(12) else "2.5.1"
    kind = components("ACK", header.value(9, 2) if header else "", "ACK" if version > "2.3" else "")
    sent = timestamp(datetime.now().astimezone())
    msh = ["MSH", "^~\\&", field(5) or "ECGGW", field(6), field(3), field(4), sent, "", kind, new_number()]
    segments = [[*msh, field(11) or "P", version, "", "", "", "", "", field(18)], ["MSA", code, field(10)]]
    if error:
        text = escape(str(error))
        segments[1].append(text[:80].rpartition(" ")[0] if len(text) > 80 else text)
        modern = ["ERR", "", "", f"{error.code}^{text}^HL70357", "E"]
        segments.append(modern if version >= "2.5" else ["ERR", f"^^^{error.code}&{text}&HL70357"])
    lines = "".join("|".join(fields).rstrip("|") + "\r" for fields in segments)
    return lines.encode(header.codec if header else "ascii", "replace")
