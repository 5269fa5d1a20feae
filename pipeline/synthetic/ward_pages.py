"""A day's print-outs in a made-up hospital: good ones, and those that would end in a wrong chart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from random import Random
from typing import Literal

from pipeline.recording import Recording
from pipeline.synthetic.headers import FAX_DPI, print_out
from pipeline.synthetic.headers.content import Identity, PrintOut, Sticker
from pipeline.synthetic.headers.styles import random_style
from pipeline.synthetic.headers.values import identity_of, routine_text
from pipeline.synthetic.hospital import Patient

Trap = Literal["none", "stale ID", "stale ID and birth date", "other sticker"]
_TRAP_SHARES: dict[Trap, float] = {
    "none": 60,
    "stale ID": 17,
    "stale ID and birth date": 6,
    "other sticker": 17,
}
_CAPTURE_SHARES = {"scan": 2, "bilevel": 1, "photo": 1}
_SCANNER_DPI = (150, 200, 200, 300)
_TWIN_SHARE = 0.3
_OWN_STICKER_SHARE = 0.25
_BLANK_CART_SHARE = 0.3
"""Of the pages with the patient's own sticker."""


@dataclass(frozen=True)
class WardPage:
    """What is to be printed, and whose ECG it really is."""

    seed: int
    capture: str
    dpi: float
    trap: Trap
    patient: Patient
    other: Patient
    """The twin, or else the patient with the next ID. Every trap points to them."""
    recorded_at: datetime
    cart: Identity
    sticker: Identity | None

    def print(self, recording: Recording) -> PrintOut:
        style = random_style(self.seed)
        text = routine_text(self.cart, self.recorded_at, self.seed, style.wording.language)
        sticker = Sticker(self.sticker) if self.sticker else None
        return print_out(recording, self.seed, text, sticker, self.capture, style=style, dpi=self.dpi)


def ward_pages(patients: Sequence[Patient], count: int, seed: int, now: datetime) -> list[WardPage]:
    """Pages that were recorded in the twelve hours before `now`, which is a local time."""
    rng = Random(f"ward {seed}")
    by_id = {patient.patient_id: patient for patient in patients}
    twins = [index for index, patient in enumerate(patients[:-1]) if patient.twin_id]
    pages = []
    for _ in range(count):
        index = rng.choice(twins) if rng.random() < _TWIN_SHARE else rng.randrange(len(patients) - 1)
        patient = patients[index]
        other = by_id[patient.twin_id] if patient.twin_id else patients[index + 1]
        recorded_at = now.replace(microsecond=0) - timedelta(seconds=rng.randrange(60, 12 * 3600))
        (trap,) = rng.choices(list(_TRAP_SHARES), list(_TRAP_SHARES.values()))
        (capture,) = rng.choices(list(_CAPTURE_SHARES), list(_CAPTURE_SHARES.values()))
        own, others = (identity_of(each, recorded_at.date()) for each in (patient, other))
        cart, sticker = _cart_and_sticker(trap, own, others, rng)
        dpi = rng.choice(_SCANNER_DPI) if capture == "scan" else FAX_DPI
        pages.append(
            WardPage(rng.getrandbits(31), capture, dpi, trap, patient, other, recorded_at, cart, sticker)
        )
    return pages


def _cart_and_sticker(
    trap: Trap, own: Identity, others: Identity, rng: Random
) -> tuple[Identity, Identity | None]:
    match trap:
        case "stale ID":
            return replace(own, patient_id=others.patient_id), None
        case "stale ID and birth date":
            stale = replace(own, patient_id=others.patient_id, birth_date=others.birth_date)
            return replace(stale, age_years=others.age_years, sex=others.sex), None
        case "other sticker":
            return others, own
    if rng.random() > _OWN_STICKER_SHARE:
        return own, None
    return Identity() if rng.random() < _BLANK_CART_SHARE else own, own
