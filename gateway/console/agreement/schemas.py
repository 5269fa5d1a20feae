"""What the Agreement page is asked, and what it answers."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from gateway.console.schemas.audit import Day, Number
from gateway.console.schemas.responses import Answer
from pipeline.interpretation import State
from pipeline.priority import Priority

Grouping = Literal["month", "source", "sex", "age", "version"]
Verdict = Literal[
    "disagreed", "true_positive", "false_negative", "false_positive", "true_negative", "left_open", "unsigned"
]


class Cohort(BaseModel):
    # A mistyped filter must not pass for the answer to the question that was meant.
    model_config = ConfigDict(use_attribute_docstrings=True, extra="forbid")

    since: Day = None
    """The first day of receipt, in the site's time zone. By default the period has twelve calendar months."""
    until: Day = None
    """The last day. By default today."""
    month: str = ""
    """Only this group, by its `name`; as are the next four."""
    source: str = ""
    sex: str = ""
    age: str = ""
    version: str = ""


class AgreementSearch(Cohort):
    by: Grouping = "month"


class CaseSearch(Cohort):
    about: str = ""
    """The `code` of a finding or a priority. By default any of them."""
    verdict: Verdict | None = None
    """By default `disagreed`, unless a priority is given."""
    machine_priority: Priority | None = None
    signed_priority: Priority | None = None
    before: Number = None
    """`next` of the page before."""
    limit: int = Field(default=100, ge=1, le=1000)


class Share(Answer):
    count: int
    total: int
    value: float | None
    """From 0 to 1; null if `total` is 0."""
    interval: tuple[float, float] | None
    """Wilson's, at 95 %."""


class Times(Answer):
    """From receipt. Only the ECGs that got there are counted."""

    count: int
    median_s: float | None
    p90_s: float | None


class Score(Answer):
    """One finding or priority, on the signed ECGs. What the machine left undecided counts as not flagged."""

    code: str
    title: str
    true_positives: int
    false_negatives: int
    not_ruled_out: int
    """The false negatives that the machine left undecided; for `critical`, that it sent for review."""
    false_positives: int
    true_negatives: int
    left_open: int
    """By the signer. These are in none of the shares."""
    flagged_and_left_open: int
    sensitivity: Share
    specificity: Share
    positive_predictive_value: Share
    negative_predictive_value: Share
    undecided: Share


class Workload(Answer):
    """By the first reading. The alarms and the times are of live ECGs, since a backlog pages nobody."""

    critical: Share
    needs_review: Share
    escalated: Share
    unreadable: Share
    held: Share
    filed_by_print: Share
    to_ehr: Times
    """Until an HL7 or FHIR destination first took a report."""
    to_acknowledgement: Times
    to_signature: Times


class Tally(Answer):
    signed: int
    unsigned: int
    unsigned_critical: int
    """Those of the unsigned that the machine read as critical."""
    same_priority: Share
    false_alarms: Share
    """Of the signed live ECGs, those that the machine read as critical and the signer did not."""
    priority_counts: dict[Priority, dict[Priority, int]]
    """By the machine's priority, then the signer's."""
    priorities: list[Score]
    findings: list[Score]
    """The four findings, and each statement that the machine or a signer made in the period."""
    of_signed: Workload
    of_all: Workload
    """With the unsigned ones: an unreadable or held ECG is seldom signed."""


class Group(Tally):
    name: str


class Agreement(Answer):
    """Duplicates and discarded ECGs are left out."""

    since: date
    until: date
    is_complete: bool
    """False while the service is still taking in older ECGs, as after an upgrade."""
    total: Tally
    by: Grouping
    groups: list[Group]


class Difference(Answer):
    code: str
    title: str
    machine: State
    signed: State


class Case(Answer):
    ecg_id: int
    received_at: datetime
    source: str
    machine_priority: Priority
    signed_priority: Priority | None
    differences: list[Difference]


class Cases(Answer):
    count: int
    """On all pages."""
    cases: list[Case]
    """Newest first."""
    next: int | None
    """Pass it as `before` for the next page."""
