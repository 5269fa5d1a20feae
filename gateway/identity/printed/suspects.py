"""Looks up, in the register, what is needed to weigh a page's print against a person."""

from collections.abc import Iterable
from dataclasses import dataclass

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.claims.claim import Claim
from gateway.identity.demographics import has_details
from gateway.identity.identifiers import Authority, Identifier, text_at
from gateway.identity.patient_lookup import charts, families, look_up
from gateway.identity.printed.evidence import Suspect
from gateway.identity.printed.names import FURTHER_WORD, keys_of, match_name, without_initials
from gateway.identity.printed.numbers import spellings
from pipeline.printed_header import Printed, PrintedId
from storage.register import Alias, Order, Patient, Visit
from storage.states import OrderState

_MOST_NAMESAKES = 50


@dataclass(frozen=True)
class Register:
    """The register as a page from one site sees it."""

    session: Session
    rules: Identity
    issuer: str = ""
    """That of the folder or caller."""

    def rows_with_id(self, number: PrintedId) -> dict[str, list[Patient]]:
        """The rows, retired ones too, for each spelling of the number that is somebody's."""
        authority = Authority.written(self.issuer)
        found = {
            text: look_up(self.session, self.rules, Identifier(text, authority)) for text in spellings(number)
        }
        return {text: rows for text, each in found.items() if (rows := each.certain or each.possible)}

    def charts_with_id(self, number: PrintedId) -> list[Patient]:
        return charts(row for rows in self.rows_with_id(number).values() for row in rows)

    def orders_with_number(self, number: PrintedId) -> list[Order]:
        texts = spellings(number)
        columns = (Order.accession, Order.placer_number, Order.filler_number)
        query = select(Order).where(or_(*(column.in_(texts) for column in columns)))
        return [order for order in self.session.scalars(query) if order.state != OrderState.CANCELLED]

    def charts_named(self, name: Printed) -> list[Patient]:
        """Those whose name is all that the line holds. The John Smith Memorial is no patient."""
        text = without_initials(name.text)
        query = select(Patient).where(Patient.name_key.in_(keys_of(text) - {""}))
        found = charts(self.session.scalars(query.limit(_MOST_NAMESAKES)))
        return [chart for chart in found if match_name(text, chart).closeness > FURTHER_WORD]

    def suspect(self, chart: Patient | None, claim: Claim | None = None) -> Suspect:
        """A known patient, or one whom only the claim names. The claim's numbers count as theirs."""
        claim = claim or Claim()
        rows = families(self.session, [chart]) if chart else []
        row_ids = [row.id for row in rows]
        aliases = self.session.scalars(select(Alias.identifier).where(Alias.patient_id.in_(row_ids)))
        orders = self.session.scalars(select(Order).where(Order.patient_id.in_(row_ids))).all()
        visits = self.session.scalars(select(Visit).where(Visit.patient_id.in_(row_ids))).all()
        details = [visit.details for visit in visits] + [order.details for order in orders]
        stays = [text_at(each.get(name)) for each in details for name in ("visit", "account")]
        return Suspect(
            chart if chart and has_details(chart) else claim,
            _given([claim.patient_id, *(row.identifier for row in rows), *aliases]),
            _given(
                [
                    claim.accession,
                    claim.order_number,
                    *(text for each in orders for text in order_numbers(each)),
                ]
            ),
            _given([claim.visit, *stays]),
            lambda number: _are_others(self.charts_with_id(number), chart),
            lambda number: _are_others([order.patient for order in self.orders_with_number(number)], chart),
            lambda name: _are_others(self.charts_named(name), chart),
        )


def order_numbers(order: Order) -> tuple[str, str, str]:
    return order.accession, order.placer_number, order.filler_number


def _given(texts: Iterable[str]) -> set[str]:
    return set(texts) - {""}


def _are_others(found: list[Patient], chart: Patient | None) -> bool:
    return bool(found) and chart not in found
