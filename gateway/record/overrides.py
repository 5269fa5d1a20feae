"""A result with a person's findings in place of the machine's."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from gateway.record.errors import RefusedError
from gateway.record.versions import load_result, result_row, store_bundle
from gateway.runtime.installation import Gateway
from pipeline.interpretation import Finding, State
from pipeline.vocabulary import FINDINGS
from storage.records import Result


def overruled(
    gateway: Gateway, current: Result, states: Mapping[str, State], dismissed: Collection[str], actor: str
) -> Result | None:
    """None if the person changes nothing."""
    for name, state in states.items():
        if name not in FINDINGS or state not in ("present", "absent", "indeterminate"):
            raise RefusedError(
                f"Choose a finding from {', '.join(FINDINGS)}, and present, absent or indeterminate."
            )
    result = load_result(gateway, current)
    before = result.interpretation
    if unknown := set(dismissed) - {each.code for each in before.statements}:
        raise RefusedError(f"This ECG has no alarm {min(unknown)!a}.")
    findings = dict(before.findings)
    for name, state in states.items():
        if state != findings[name].state:
            findings[name] = Finding(state, None, f"Set by {actor}; it was {findings[name].state}")
    statements = tuple(each for each in before.statements if each.code not in dismissed)
    if findings == before.findings and statements == before.statements:
        return None
    result = replace(
        result, interpretation=before.revised(findings, statements, trusted=result.reading.trusted)
    )
    return result_row(result, store_bundle(gateway, current.ecg.item.sha256, result), current.hints)
