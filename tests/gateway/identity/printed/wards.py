"""Pages with a typed header, for the record without a pipeline."""

import itertools
from datetime import timedelta

from gateway.identity.claims.claim import PRINTED, Claim
from gateway.record.receive import Arrival, receive
from storage.base import now
from storage.states import Channel
from tests.gateway.desk import addressed
from tests.pipeline.cart_text.typed import header_of

_numbers = itertools.count()


def ago(form="%d-%b-%Y %H:%M", **span):
    """In UTC, which is the zone of these sites."""
    return (now() - timedelta(**span)).strftime(form)


def scan(desk, text, named="", *, backlog=False, shows="sinus", is_ecg=True, origin="scans", **stated):
    """The ORU of a page with this header, or None if it is held."""
    claims = [Claim("file name", named, **stated)] if named or stated else []
    claims.append(Claim(PRINTED, header=header_of(text), is_ecg=is_ecg))
    data = f"page {next(_numbers)}:{shows}".encode()
    receive(desk.gateway, data, Arrival(Channel.FOLDER, origin, "", claims, backlog))
    (oru,) = desk.sent() or [None]
    return oru


def filed(desk, text, named="", **how):
    oru = scan(desk, text, named, **how)
    return addressed(oru) if oru else "held"
