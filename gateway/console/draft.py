"""What the editor starts from, and what it shows as the signer goes on."""

from collections.abc import Sequence
from typing import Any

from gateway.console.auth.sessions import Caller
from gateway.console.schemas import reading
from gateway.console.schemas.responses import EcgDetail
from gateway.record import permissions
from gateway.record.commands.review import case_of
from gateway.record.results.versions import get_ecg
from gateway.record.signing.assessment import Signing, assess
from gateway.record.signing.case import Case
from gateway.record.signing.lines import Line, contradictions, findings_in, gives_way
from gateway.record.signing.overread import contradiction_in
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS


def first_draft(who: Caller, ecg: EcgDetail) -> dict[str, Any] | None:
    """All that was signed, or else the machine's lines. None if the caller cannot sign this version."""
    is_signable = ecg.state == "released" and not (ecg.contradiction or ecg.being_read)
    if not (who.may_confirm and is_signable and ecg.shown_version == ecg.version):
        return None
    with who.gateway.database.reading() as session:
        case = case_of(who.gateway, session, get_ecg(session, ecg.id))
        texts = [line.text for line in case.standing_lines]
        return {
            "lines": texts,
            "comment": case.standing_comment,
            "preview": _preview(case, reading.Draft(version=ecg.version, lines=texts)).model_dump(
                mode="json"
            ),
            "wasCritical": _why_critical(ecg),
            "signer": who.actor,
        }


def preview(who: Caller, ecg_id: int, draft: reading.Draft) -> reading.Preview:
    permissions.checked_comment("\n".join(draft.lines), "statement")
    with who.gateway.database.reading() as session:
        return _preview(case_of(who.gateway, session, get_ecg(session, ecg_id, draft.version)), draft)


def _preview(case: Case, draft: reading.Draft) -> reading.Preview:
    statement = "\n".join(draft.lines)
    if not statement:
        return reading.Preview(lines=[], priority=None, question="", contradiction="", unstated=[])
    assessed = assess(Signing({}, draft.dismiss_alarms, draft.measurements, statement), case)
    lines = assessed.lines
    disputed = [line for pair in contradictions(lines) for line in pair]
    last = case.written(draft.lines[-1])
    return reading.Preview(
        lines=[
            reading.PreviewLine(
                text=line.text,
                priority=line.priority,
                code=line.code,
                place=place,
                is_contradicted=line in disputed,
                gives_way=gives_way(line, last),
            )
            for line, place in zip(lines, assessed.places, strict=True)
        ],
        priority=assessed.proposed,
        question=assessed.question,
        contradiction=contradiction_in(lines),
        unstated=_removed_findings(case, lines),
    )


def _removed_findings(case: Case, lines: Sequence[Line]) -> list[str]:
    offered = findings_in(case.machine_lines if case.current.overread is None else case.standing_lines)
    stated = findings_in(lines)
    return [
        FINDINGS[name].title for name, state in offered.items() if state != "absent" and name not in stated
    ]


def _why_critical(ecg: EcgDetail) -> str:
    """A signature has answered the machine, unless the signer is asked again."""
    if ecg.overread and ecg.overread.priority == Priority.CRITICAL:
        return "This ECG was signed as critical."
    is_unanswered = ecg.unweighed if ecg.overread else ecg.result["priority"] == Priority.CRITICAL
    return "The machine rates this ECG critical." if is_unanswered else ""
