"""The agreement of a cohort, and the ECGs behind each of its counts."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import get_args

import numpy as np

from gateway.console.agreement import schemas
from gateway.console.agreement.facts import NOT_KNOWN, UNSIGNED, Facts, distinct, load_facts
from gateway.console.agreement.scores import PRIORITY_CODES, VERDICTS, Pairing, titles
from gateway.console.agreement.tally import tally
from gateway.console.auth.sessions import Caller
from gateway.record.errors import RefusedError
from gateway.record.outcomes import update_outcomes
from pipeline.priority import Priority
from storage.base import now

GROUPINGS: tuple[schemas.Grouping, ...] = get_args(schemas.Grouping)
_USUAL_MONTHS = 12
_BATCHES_WHILE_ASKED = 10
"""The service keeps the outcomes current, so a request has only the last few seconds' results to take in."""


@dataclass(frozen=True)
class Loaded:
    since: date
    until: date
    is_complete: bool
    facts: Facts


def load(who: Caller, cohort: schemas.Cohort) -> Loaded:
    config = who.gateway.config
    until = cohort.until or now().astimezone(config.zone).date()
    since = cohort.since or (np.datetime64(until, "M") - (_USUAL_MONTHS - 1)).item()
    if since > until:
        raise RefusedError("Choose a period whose first day is not after its last.")
    is_complete = update_outcomes(who.gateway.database, _BATCHES_WHILE_ASKED)
    with who.gateway.database.reading() as session:
        facts = load_facts(session, config, since, until)
    for grouping in GROUPINGS:
        if name := getattr(cohort, grouping):
            facts = facts.only(getattr(facts, grouping) == name)
    return Loaded(since, until, is_complete, facts)


def agreement(loaded: Loaded, by: schemas.Grouping) -> schemas.Agreement:
    facts = loaded.facts
    total = tally(facts)
    shown = [each.code for each in total.findings]
    names, index = distinct(getattr(facts, by))
    if by == "month" and names:
        # An empty month keeps its place on the time axis.
        months = np.arange(np.datetime64(min(names)), np.datetime64(max(names)) + 1)
        names += [str(month) for month in months if str(month) not in names]
    groups = [
        schemas.Group(name=name, **dict(tally(facts.only(np.flatnonzero(index == place)), shown)))
        for place, name in enumerate(names)
    ]
    groups.sort(key=lambda group: _natural_order(group.name))
    return schemas.Agreement(
        since=loaded.since,
        until=loaded.until,
        is_complete=loaded.is_complete,
        total=total,
        by=by,
        groups=groups,
    )


def list_cases(who: Caller, loaded: Loaded, search: schemas.CaseSearch) -> schemas.Cases:
    facts = loaded.facts
    rows = np.flatnonzero(_is_wanted(facts, search))
    rows = rows[np.argsort(-facts.ecg_id[rows])]
    rest = rows[facts.ecg_id[rows] < search.before] if search.before else rows
    cases = [_case(facts, row) for row in rest[: search.limit]]
    who.audit("listed", None, show="agreement", ecgs=[each.ecg_id for each in cases])
    has_more = len(rest) > search.limit
    return schemas.Cases(count=len(rows), cases=cases, next=cases[-1].ecg_id if has_more else None)


def title_of(code: str) -> str:
    if code not in titles():
        raise RefusedError(f"about: choose from {', '.join(titles())}.")
    return titles()[code]


def _is_wanted(facts: Facts, search: schemas.CaseSearch) -> np.ndarray:
    wanted = np.ones(len(facts.ecg_id), bool)
    if search.machine_priority:
        wanted &= facts.machine_level == search.machine_priority.level
    if search.signed_priority:
        wanted &= facts.signed_level == search.signed_priority.level
    if (search.machine_priority or search.signed_priority) and not (search.verdict or search.about):
        return wanted
    paired = facts.pairings
    if search.about:
        title_of(search.about)
        paired = paired[:, [list(titles()).index(search.about)]]
    return wanted & np.isin(paired, VERDICTS[search.verdict or "disagreed"]).any(axis=1)


def _case(facts: Facts, row: int) -> schemas.Case:
    differences = []
    for (code, title), value in zip(titles().items(), facts.pairings[row].tolist(), strict=True):
        if value in (*VERDICTS["disagreed"], Pairing.YES_OPEN) and code not in PRIORITY_CODES:
            machine, signed = Pairing(value).states
            differences.append(schemas.Difference(code=code, title=title, machine=machine, signed=signed))
    by_level = {UNSIGNED: None} | {each.level: each for each in Priority}
    return schemas.Case(
        ecg_id=int(facts.ecg_id[row]),
        received_at=datetime.fromtimestamp(facts.received_s[row], UTC),
        source=facts.source[row],
        machine_priority=list(Priority)[facts.machine_level[row]],
        signed_priority=by_level[facts.signed_level[row]],
        differences=differences,
    )


def _natural_order(name: str) -> tuple[bool, str]:
    """Puts 1.10 after 1.9, and the unknown last."""
    return name == NOT_KNOWN, re.sub(r"\d+", lambda digits: digits[0].zfill(10), name)
