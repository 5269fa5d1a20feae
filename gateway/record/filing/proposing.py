"""What an ECG's page prints, and whom that proposes while the ECG is held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, Claim, combined, from_json, print_among
from gateway.identity.identifiers import Identifier
from gateway.identity.order_lookup import orders_by_number
from gateway.identity.patient_lookup import charts, look_up
from gateway.identity.printed.describe import fields_read
from gateway.identity.printed.evidence import Detail
from gateway.identity.printed.proposals import Proposal, proposals
from gateway.identity.printed.suspects import Register
from pipeline.cart_text.to_recording import printed_sex
from pipeline.printed_header import PrintedHeader
from storage.records import Ecg
from storage.register import Patient
from storage.routing import site_of
from storage.states import EcgState, HoldCode

_TITLES: dict[Detail, tuple[str, ...]] = {
    "ID": ("ID", "Number"),
    "order number": ("Order",),
    "name": ("Name", "Words"),
    "birth date": ("Born", "Date"),
    "sex": ("Sex",),
    "age": ("Age",),
}
"""Those of `fields_read` under which a detail may stand, the likeliest first."""


@dataclass(frozen=True)
class Suggestion:
    why: str = ""
    """Empty where the print speaks for itself."""
    is_neighbour: bool = False
    """Nothing speaks for this patient but the order of the pages."""


def header_of(ecg: Ecg) -> PrintedHeader:
    """Empty for a digital recording."""
    printed = print_among(from_json(ecg.claims))
    return (printed and printed.header) or PrintedHeader()


def printed_as(header: PrintedHeader, detail: Detail) -> list[str]:
    """What was read for that detail, as it is printed. The likeliest comes first."""
    read = [value for wanted in _TITLES[detail] for title, value in fields_read(header) if title == wanted]
    return [value.text for value in sorted(read, key=lambda value: value.label != "own")]


def with_own_names(header: PrintedHeader) -> PrintedHeader:
    """Beside a name with a label, the other short lines of a page are seldom names."""
    return replace(header, names=tuple(each for each in header.names if each.label == "own") or header.names)


def proposals_for(session: Session, config: Config, ecg: Ecg) -> list[Proposal]:
    """Best first. There are none for an ECG that has its patient."""
    if ecg.state != EcgState.HELD or ecg.hold_code == HoldCode.NO_DATE:
        return []
    register = Register(session, config.identity, site_of(session, ecg.item_id).issuer)
    return proposals(register, header_of(ecg), ecg.received_at.astimezone(config.zone).date())


def suggestions_for(session: Session, config: Config, ecgs: Sequence[Ecg]) -> dict[Patient, Suggestion]:
    """Each patient whom anything speaks for, and what that is. The print goes first, neighbours last."""
    waiting = [ecg for ecg in ecgs if ecg.state == EcgState.HELD]
    pairs = [
        *((ecg.patient, f"The patient of ECG #{ecg.id}.") for ecg in ecgs if ecg.patient and waiting),
        *((each.patient, "") for ecg in waiting for each in proposals_for(session, config, ecg)),
        *(pair for ecg in waiting for pair in _named_by_sources(session, config, ecg)),
    ]
    suggested: dict[Patient, Suggestion] = {}
    for patient, why in pairs:
        suggested[patient] = Suggestion(suggested.get(patient, Suggestion()).why or why)
    for ecg in waiting:
        for patient, why in _of_neighbours(ecg):
            suggested.setdefault(patient, Suggestion(why, is_neighbour=True))
    return suggested


def as_read(ecg: Ecg) -> Claim:
    """The patient as the page gives them, or else the file: for a form, where a person checks it."""
    header = header_of(ecg)
    ids = [each.text for each in header.ids if each.label == "own"]
    if not ids:
        return combined(from_json(ecg.claims))
    family_name, _, given_name = next(
        (text for text in printed_as(header, "name") if "," in text), ""
    ).partition(",")
    days = {day for each in header.birth_dates if each.label != "unlikely" for day in each.days.values()}
    return Claim(
        patient_id=ids[0],
        family_name=family_name.strip(),
        given_name=given_name.strip(),
        birth_date=days.pop() if len(days) == 1 else None,
        sex=printed_sex(header),
    )


def _named_by_sources(session: Session, config: Config, ecg: Ecg) -> Iterator[tuple[Patient, str]]:
    for claim in from_json(ecg.claims):
        rows = [order.patient for order in orders_by_number(session, claim)]
        if claim.patient_id:
            found = look_up(session, config.identity, Identifier.of_claim(claim))
            rows += found.certain or found.possible
        why = "Typed with the upload." if claim.source == PERSON else f"Named by the {claim.source}."
        yield from ((chart, why) for chart in charts(rows))


def _of_neighbours(ecg: Ecg) -> Iterator[tuple[Patient, str]]:
    if not ecg.pages:
        return
    filed = {each.pages[0]: each.patient for each in ecg.item.ecgs if each.pages and each.patient}
    before = max((number for number in filed if number < ecg.pages[0]), default=None)
    after = min((number for number in filed if number > ecg.pages[0]), default=None)
    for number in filter(None, (before, after)):
        yield filed[number], f"The patient of page {number}."
