"""The text of each value that a template can name, and what of it a reader can then see."""

import textwrap
from collections.abc import Collection
from dataclasses import fields, replace
from datetime import date, datetime, timedelta
from random import Random
from typing import TypeVar

from pipeline.synthetic import names
from pipeline.synthetic.headers.content import CartText, Filters, Identity, Measurements
from pipeline.synthetic.headers.wording import Wording, alternatives
from pipeline.synthetic.hospital import Patient

Part = TypeVar("Part", Identity, Measurements, Filters)
_STATEMENT_CHARACTERS = 60
_SOME_TIME = datetime(2024, 3, 18, 9, 30)
"""What the other dates lie around on a page that has no time of recording."""


def identity_of(patient: Patient, day: date, order_number: str | None = None) -> Identity:
    """All that is known of the patient on that day."""
    return Identity(
        patient.patient_id,
        patient.family_name,
        patient.given_name,
        patient.middle_name,
        patient.birth_date,
        patient.age_years(day),
        patient.sex,
        order_number,
    )


def identity_values(identity: Identity, wording: Wording) -> dict[str, str]:
    """Of an identity that is already spelled for printing."""
    family = identity.family_name or ""
    given = " ".join(filter(None, (identity.given_name, identity.middle_name)))
    values = {
        "patient_id": identity.patient_id or "",
        "order_number": identity.order_number or "",
        "family_name": family,
        "given_name": given,
        "name": wording.whole_name(family, given),
    }
    if identity.birth_date:
        values["birth_date"] = wording.date(identity.birth_date).text
    if identity.sex:
        values["sex"] = wording.words[identity.sex]
    if (age := identity.age_years) is not None:
        years = wording.words["years"]
        values["age_years"] = f"{age} {years}"
        values["age_years.close"] = f"{age}{years}"
        values["age_years.brackets"] = f"({age} {years})"
        values["age_years.number"] = str(age)
    return values


def cart_values(cart: CartText, wording: Wording, rng: Random) -> dict[str, str]:
    values = identity_values(cart.identity, wording)
    if cart.recorded_at:
        values["recorded_at"] = wording.date_and_clock(cart.recorded_at)
        values["recorded_at.date"] = wording.date(cart.recorded_at).text
        values["recorded_at.clock"] = wording.clock(cart.recorded_at)
    for key, number in (vars(cart.measurements) | vars(cart.filters)).items():
        if isinstance(number, tuple):
            values[key] = rng.choice(("  ", "/")).join(map(str, number))
        elif number is not None:
            values[key] = f"{number:g}"
            if key.endswith("_ms"):
                values[f"{key}.seconds"] = f"{number / 1000:.3f}"
    lines = (line for each in cart.statements for line in textwrap.wrap(each, _STATEMENT_CHARACTERS))
    values["statements"] = "\n".join(lines)
    values["scale"] = rng.choice(("25mm/s  10mm/mV", "25 mm/s  10 mm/mV", "10 mm/mV  25 mm/s"))
    return values


def decoy_values(around: datetime | None, wording: Wording, rng: Random) -> dict[str, str]:
    """Names, numbers and dates that are not the patient's or the recording's. Some are left empty."""
    time = around or _SOME_TIME
    earlier = time - timedelta(days=rng.choice((1, rng.randint(2, 30), rng.randint(30, 2500))), hours=3.3)
    later = time + timedelta(minutes=rng.choice((rng.randint(2, 90), rng.randint(90, 4000))))
    always = {
        "hospital": wording.words["hospital"],
        "device": str(rng.randrange(10**5, 10**9)),
        "record": f"{time:%m%d%y%H%M%S}",
        "visit": rng.choice(("", "V", "00")) + str(rng.randrange(10**6, 10**9)),
        "printed": wording.date_and_clock(later),
        "admitted": wording.date(time - timedelta(days=rng.randrange(6))).text,
    }
    often = {
        "physician": rng.choice(("Dr. ", "Dr ", "")) + _staff_name(wording, rng),
        "technician": rng.choice((_staff_name(wording, rng), str(rng.randrange(10, 99999)))),
        "room": str(rng.randrange(1, 999)),
        "ward": wording.words["wards"],
        "incident": str(rng.randrange(10**5, 10**8)),
    }
    sometimes = {
        "compared": wording.date_and_clock(earlier),
        "confirmed": f"{_staff_name(wording, rng)} {wording.date_and_clock(later)}",
    }
    return (
        always
        | {key: text for key, text in often.items() if rng.random() < 0.7}
        | {key: text for key, text in sometimes.items() if rng.random() < 0.35}
    )


def routine_text(
    identity: Identity, recorded_at: datetime | None, seed: int, language: str = "en"
) -> CartText:
    """With likely measurements, filters and harmless statements, which owe nothing to any signal."""
    rng = Random(f"routine {seed}")
    rate = rng.randint(52, 105)
    qtc = rng.randint(390, 460)
    axes = (rng.randint(10, 75), rng.randint(-30, 90), rng.randint(0, 80))
    qt = round(qtc * (60 / rate) ** 0.5)
    rhythm, *others = alternatives(language)["statements"]
    return CartText(
        identity,
        recorded_at,
        Measurements(rate, rng.randint(124, 198), rng.randint(76, 110), qt, qtc, axes),
        (rhythm, *rng.sample(others, rng.randint(1, 3))),
        Filters(
            rng.choice((0.05, 0.05, 0.15, 0.5, 0.67)), rng.choice((25, 40, 100, 150)), rng.choice((50, 60))
        ),
    )


def shown_identity(identity: Identity, keys: Collection[str]) -> Identity:
    """Without the fields that none of the templates' keys shows."""
    shown = set(keys)
    if "name" in shown:
        shown |= {"family_name", "given_name"}
    if "given_name" in shown:
        shown.add("middle_name")
    return _only(identity, shown)


def shown_text(cart: CartText, keys: Collection[str], wording: Wording) -> CartText:
    time = cart.recorded_at if "recorded_at" in keys else None
    return CartText(
        shown_identity(cart.identity, keys),
        time and time.replace(second=time.second if wording.shows_seconds else 0, microsecond=0),
        _only(cart.measurements, keys),
        cart.statements if "statements" in keys else (),
        _only(cart.filters, keys),
    )


def _only(part: Part, keys: Collection[str]) -> Part:
    return replace(part, **{each.name: None for each in fields(part) if each.name not in keys})


def _staff_name(wording: Wording, rng: Random) -> str:
    given = names.given_name(wording.language, rng.choice(("male", "female")), rng)
    family = names.family_name(wording.language, rng)
    staff = wording.spelled(Identity(family_name=family, given_name=rng.choice((given, given[0] + "."))))
    return wording.whole_name(staff.family_name or "", staff.given_name or "")
