"""One ECG's record. Whatever shows patient data is audited before it is returned."""

from gateway.console.auth.sessions import Caller
from gateway.console.queries.criticals import critical_result
from gateway.console.queries.worklist import patient_of, summaries
from gateway.console.schemas import responses
from gateway.exports.result_json import result_document
from gateway.identity.printed.describe import fields_read
from gateway.identity.printed.proposals import Proposal
from gateway.record.filing.proposing import header_of, proposals_for
from gateway.record.outbox.holdings import holdings_of, is_to_remove
from gateway.record.outbox.messages import messages_of
from gateway.record.permissions import LEAST_ROLE
from gateway.record.results import critical_results
from gateway.record.results.overreads import open_criticals
from gateway.record.results.priors import previous_ecg
from gateway.record.results.reports import (
    confirmation_of,
    headline_of,
    load_machine_result,
    load_result,
    subject_of,
)
from gateway.record.results.versions import correction_failure, get_ecg, last_final, pending_job, version_of
from gateway.runtime.installation import Gateway
from pipeline.printed_header import Printed, PrintedHeader
from storage.outbox import Message
from storage.records import Result


def describe_ecg(who: Caller, ecg_id: int, version: int | None) -> responses.EcgDetail:
    with who.gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        row = version_of(ecg, version)
        previous = previous_ecg(session, ecg)
        messages = messages_of(session, ecg)
        result = load_result(who.gateway, row, with_sheet=False)
        machine = load_machine_result(who.gateway, row, with_sheet=False) if row.overread else result
        subject = subject_of(who.gateway, row)
        proposed = proposals_for(session, who.gateway.config, ecg) if who.may(LEAST_ROLE["assign"]) else []
        source = {"source": ecg.item.file_name}
        detail = responses.EcgDetail(
            **dict(summaries(who, session, [ecg])[0]),
            shown_version=row.version,
            shown_headline=headline_of(row),
            result=result_document(result, subject, confirmation_of(who.gateway, row)) | source,
            machine_result=result_document(machine) | source,
            overread=responses.Overread.model_validate(row.overread) if row.overread else None,
            comparison=responses.Comparison.model_validate(row.comparison) if row.comparison else None,
            critical_results=[critical_result(each) for each in critical_results.of_ecg(session, ecg_id)],
            unweighed=open_criticals(row),
            is_redated=ecg.is_redated,
            hints=row.hints,
            being_read=pending_job(session, ecg) is not None,
            confirmed_version=final.overread.version
            if (final := last_final(ecg)) and final.overread
            else None,
            duplicate_of_id=ecg.duplicate_of_id,
            previous_id=previous.id if previous else None,
            order_number=ecg.placer_number,
            upload_id=ecg.item_id,
            file_name=ecg.item.file_name,
            origin=ecg.item.origin,
            has_original=ecg.item.file_key is not None,
            claims=[claim for claim in ecg.claims if "header" not in claim],
            printed=printed_values(header_of(ecg)),
            proposals=list(map(_proposal, proposed)),
            is_date_in_question=ecg.is_date_in_question,
            cautions=ecg.cautions,
            versions=[_version(each) for each in ecg.results],
            deliveries=[_delivery(each) for each in messages],
            misfiled=[_delivery(each) for each in messages if is_to_remove(each)],
            holdings=list(
                map(responses.Holding.model_validate, holdings_of(session, who.gateway.config, ecg))
            ),
        )
    who.audit("viewed", row.ecg_id, part="record", version=row.version)
    return detail


def progress(gateway: Gateway, ecg_id: int) -> responses.Progress:
    """Holds no patient data, so that a page can ask for it every few seconds."""
    with gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        # Asked first: a job that ends between two queries must not look as if it had made no version.
        being_read = pending_job(session, ecg) is not None
        session.refresh(ecg)
        critical = critical_results.of_ecg(session, ecg_id)
        return responses.Progress(
            id=ecg.id,
            version=ecg.version,
            changed_by=ecg.current.created_by,
            being_read=being_read,
            failure=correction_failure(session, ecg),
            acknowledged_by=(critical[-1].acknowledged_by or None) if critical else None,
            deliveries={message.id: message.state for message in messages_of(session, ecg)},
        )


def printed_values(header: PrintedHeader) -> list[responses.PrintedValue]:
    return [_printed(*each) for each in fields_read(header)]


def _printed(field: str, value: Printed) -> responses.PrintedValue:
    return responses.PrintedValue(
        field=field, text=value.text, confidence=value.confidence, is_sure=value.is_sure
    )


def _proposal(proposal: Proposal) -> responses.Proposal:
    return responses.Proposal(
        patient=patient_of(proposal.patient),
        agrees=list(proposal.agrees),
        differs=list(proposal.differs),
        reasons=proposal.reasons,
    )


def _version(row: Result) -> responses.Version:
    patient_id = row.addressee.patient.id if row.addressee else None
    return responses.Version.model_validate(row).model_copy(update={"patient_id": patient_id})


def _delivery(message: Message) -> responses.Delivery:
    details = {name: getattr(message, name) for name in responses.Delivery.model_fields if name != "version"}
    return responses.Delivery(version=message.result.version, **details)
