"""What a FHIR server's answer to a transaction means."""

from dataclasses import dataclass
from http import HTTPStatus
from typing import Literal

from pydantic import BaseModel, Field, ValidationError
from requests import Response

from gateway.delivery.attempts import Outcome, Verdict
from gateway.delivery.http import answered, verdict_of
from gateway.text import one_line

FHIR_JSON = "application/fhir+json"


@dataclass
class NotDeliveredError(Exception):
    outcome: Outcome
    status: int = 0
    """The HTTP status with which the server refused the transaction or one of its entries."""


class _Details(BaseModel):
    text: str = ""


class _Issue(BaseModel):
    diagnostics: str = ""
    details: _Details = _Details()


class _OperationOutcome(BaseModel):
    issue: list[_Issue] = []

    @property
    def words(self) -> str | None:
        texts = (text for each in self.issue for text in (each.details.text, each.diagnostics))
        return one_line(" ".join(texts))[:500] or None


class _EntryResponse(BaseModel):
    status: str = Field(pattern=r"^\d{3}")
    location: str = ""
    outcome: _OperationOutcome = _OperationOutcome()


class _Entry(BaseModel):
    response: _EntryResponse


class _TransactionResponse(BaseModel):
    type: Literal["transaction-response"]
    entry: list[_Entry]


def locations(response: Response, entry_count: int) -> list[str]:
    """Returns where the server put each entry, or raises NotDeliveredError.

    Status 200 alone proves nothing: a proxy's sign-in page has it, and some servers apply only a part.
    """

    def failure(outcome: Outcome, status: int = 0) -> NotDeliveredError:
        return NotDeliveredError(answered(outcome, response), status)

    status = response.status_code
    if status >= HTTPStatus.MULTIPLE_CHOICES:
        raise failure(refusal(response), status)
    try:
        answers = [each.response for each in _TransactionResponse.model_validate_json(response.content).entry]
    except ValidationError:
        raise failure(
            Outcome("rejected", f"HTTP status {status} came without a transaction response")
        ) from None
    for answer in answers:
        if (status := int(answer.status[:3])) >= HTTPStatus.MULTIPLE_CHOICES:
            raise failure(
                Outcome(_verdict(status), f"an entry got status {status}", answer.outcome.words), status
            )
    if len(answers) != entry_count:
        raise failure(Outcome("rejected", f"{len(answers)} of {entry_count} entries were answered"))
    return [each.location for each in answers]


def refusal(response: Response) -> Outcome:
    try:
        words = _OperationOutcome.model_validate_json(response.content).words
    except ValidationError:
        words = None
    return Outcome(_verdict(response.status_code), f"HTTP status {response.status_code}", words)


def _verdict(status: int) -> Verdict:
    # Azure answers 400 for a patient who has yet to reach it, and only its wording tells that from others.
    return "rejected" if status == HTTPStatus.BAD_REQUEST else verdict_of(status)
