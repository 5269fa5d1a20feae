"""Every finding and statement that triage can make. All outputs and the console read this table."""

from dataclasses import dataclass
from typing import Literal

Priority = Literal["critical", "abnormal", "needs_review", "routine"]


@dataclass(frozen=True)
class Concept:
    """A code as both HL7 and DICOM carry it."""

    value: str
    meaning: str
    scheme: str = "SCT"


@dataclass(frozen=True)
class Term:
    code: str
    title: str
    priority: Priority
    """The usual one. A statement carries its own, which may differ."""
    snomed: Concept | None = None
    tag: str = ""
    """Marks the deciding leads on the report."""

    @property
    def concept(self) -> Concept:
        """SNOMED CT where it has a fitting concept, and else our own code in a private scheme."""
        return self.snomed or Concept(self.code, self.title, LOCAL_SCHEME)


LOCAL_SCHEME = "99ECGGW"


def _table(*terms: Term) -> dict[str, Term]:
    return {each.code: each for each in terms}


FINDINGS = _table(
    # The observation, not the diagnosis of an infarct, which is a clinician's to make.
    Term("stemi", "Suspected STEMI", "critical", Concept("76388001", "ST elevation"), "ST"),
    Term(
        "lbbb",
        "Left bundle branch block",
        "abnormal",
        Concept("63467002", "Left bundle branch block"),
        "LBBB",
    ),
    Term(
        "rbbb",
        "Right bundle branch block",
        "abnormal",
        Concept("59118001", "Right bundle branch block"),
        "RBBB",
    ),
    Term("t_wave", "T-wave abnormality", "abnormal", Concept("164934002", "T wave abnormal"), "T"),
)
"""Each is present, absent or indeterminate in every result."""

STATEMENTS = _table(
    Term("no_organized_beats", "No organized beats", "critical"),
    Term("pause", "Pause", "critical"),
    Term("bradycardia", "Bradycardia", "critical"),
    Term("tachycardia", "Tachycardia", "critical"),
    Term("wide_complex_tachycardia", "Wide-complex tachycardia", "critical"),
    Term("rate_unknown", "Rate not measured", "needs_review"),
    Term("flat_lead", "Flat lead", "needs_review"),
    Term("arm_lead_reversal", "Arm electrodes may be swapped", "needs_review"),
    Term("long_qtc", "Long QTc", "abnormal"),
    Term("wide_qrs", "Wide QRS", "abnormal"),
    Term("st_depression", "ST depression", "abnormal"),
)
"""Each is made only where it applies."""


def term(code: str) -> Term:
    """Never fails: a result stored by another release may hold a code that this one lacks."""
    known = FINDINGS.get(code) or STATEMENTS.get(code)
    return known or Term(code, code.replace("_", " ").capitalize(), "needs_review")
