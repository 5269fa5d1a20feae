"""Phrases that the findings' evidence shares."""

from collections.abc import Iterable, Mapping

from pipeline.measure.survey import Survey
from pipeline.recording import LEADS


def in_order(leads: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(leads), key=LEADS.index))


def levels(values_mv: Mapping[str, float]) -> str:
    return ", ".join(f"{values_mv[lead]:+.2f} mV in {lead}" for lead in in_order(values_mv))


def unmeasured(found: Survey, leads: Iterable[str]) -> tuple[str, ...]:
    return in_order(lead for lead in leads if lead not in found.waves)


def not_read(leads: tuple[str, ...]) -> str:
    names = leads[0] if len(leads) == 1 else f"{', '.join(leads[:-1])} and {leads[-1]}"
    return f"{names} not read"
