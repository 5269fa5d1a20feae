"""Says whose an ECG would be, for `ecg-gateway check`. Nothing is changed."""

from collections.abc import Sequence

from gateway.identity.claims.claim import Claim, print_among
from gateway.identity.dating import Receipt
from gateway.identity.printed.proposals import proposals
from gateway.identity.printed.suspects import Register
from gateway.identity.resolve import Resolution, resolve
from gateway.runtime.installation import Gateway
from storage.register import Patient
from storage.states import DATED, HoldCode


def whose(gateway: Gateway, claims: Sequence[Claim], receipt: Receipt) -> str:
    """One line, and for a held page one more for each patient whom its print proposes."""
    with gateway.database.reading() as session:
        found = resolve(session, gateway.config, claims, receipt)
        if not found.hold_code:
            return " ".join([_filed(gateway, found), *found.cautions])
        lines = [" ".join([f"held: {found.hold_reason}", *found.cautions])]
        printed = print_among(claims)
        if printed and printed.header and found.hold_code != HoldCode.NO_DATE:
            register = Register(session, gateway.config.identity, receipt.issuer)
            proposed = proposals(register, printed.header, receipt.received_at.date())
            lines += [f"  perhaps {_named(each.patient)}: {each.reasons}" for each in proposed]
        return "\n".join(lines)


def _filed(gateway: Gateway, found: Resolution) -> str:
    patient = found.patient
    if patient and patient.registered:
        who = _named(patient)
    else:
        who = f"patient {found.claim.patient_id}, whom the hospital's systems have not named"
    order = found.order
    number = order and (order.placer_number or order.filler_number or order.accession)
    text = f"{who}, on order {number}" if number else f"{who}, without an order"
    if found.dating.basis in DATED and found.dating.acquired_at:
        text += f", recorded {found.dating.acquired_at.astimezone(gateway.config.zone):%Y-%m-%d %H:%M:%S}"
    return f"{text}."


def _named(patient: Patient) -> str:
    name = ", ".join(filter(None, (patient.family_name, patient.given_name))) or "name not known"
    return f"patient {patient.identifier} ({name})"
