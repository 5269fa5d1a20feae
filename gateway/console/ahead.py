"""Fetching the next ECG before it is shown. The audit trail tells that from a view, and has both."""

from dataclasses import replace
from typing import Annotated

from fastapi import Depends, Query, Request

from gateway.console.auth.guard import Who
from gateway.console.auth.sessions import Caller
from gateway.record.results.versions import get_ecg
from storage.states import EcgState

_MEANING = "For the console's own script. Any other caller is recorded as having viewed the ECG."


def _perhaps_ahead(
    request: Request, who: Who, ecg_id: int, ahead: Annotated[bool, Query(description=_MEANING)] = False
) -> Caller:
    """The claim is believed only of the console's script, for an ECG that could be the next to sign.

    A token, or an address typed into the browser, is a view whatever it claims.
    """
    if not (ahead and who.token_id is None and "x-csrf-token" in request.headers):
        return who
    with who.gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        could_be_next = ecg.awaits_reading and ecg.state == EcgState.RELEASED
    return replace(who, is_ahead=could_be_next and who.may_confirm)


WhoPerhapsAhead = Annotated[Caller, Depends(_perhaps_ahead)]
