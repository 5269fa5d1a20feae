"""Routes for critical results."""

from typing import Annotated

from fastapi import Query

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import criticals
from gateway.console.schemas import requests, responses
from gateway.record.commands import review
from gateway.record.permissions import LEAST_ROLE
from gateway.record.results import critical_results

router = api_router("Critical results")


@router.get("/attention", openapi_extra=needs("viewer"))
def get_attention(who: Who) -> responses.Attention:
    """Unacknowledged critical ECGs, and those that the caller is asked to look at again. No patient data."""
    return criticals.attention(who)


@router.post("/ecgs/{ecg_id}/acknowledge", openapi_extra=needs(LEAST_ROLE["acknowledge"]))
def acknowledge(
    who: Who, ecg_id: int, body: requests.Acknowledgement | None = None
) -> responses.CriticalResult:
    """Takes charge of a critical ECG, which stops its escalation. The first name stands."""
    review.acknowledge(
        who.gateway, ecg_id, actor=who.actor, role=who.role, comment=body.comment if body else ""
    )
    with who.gateway.database.reading() as session:
        return criticals.critical_result(critical_results.of_ecg(session, ecg_id)[-1])


@router.get("/critical-results", openapi_extra=needs("viewer"))
def list_critical_results(who: Who, period: Annotated[criticals.Period, Query()]) -> responses.ResponseTimes:
    """The live critical ECGs of a period, with the times from receipt to acknowledgement."""
    report = criticals.response_times(who, period)
    criticals.audit_report(who, report)
    return report
