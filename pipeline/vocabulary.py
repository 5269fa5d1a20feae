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
    hints_at_danger: bool = False
    """Whether a doubt about it outranks a finding that is only abnormal."""

    @property
    def concept(self) -> Concept:
        """SNOMED CT where it has a fitting concept, and else our own code in a private scheme."""
        return self.snomed or Concept(self.code, self.title, LOCAL_SCHEME)


LOCAL_SCHEME = "99ECGGW"


def _table(*terms: Term) -> dict[str, Term]:
    return {each.code: each for each in terms}


FINDINGS = _table(
    # The observation, not the diagnosis of an infarct, which is a clinician's to make.
    Term(
        "stemi",
        "Suspected STEMI",
        "critical",
        Concept("76388001", "ST elevation"),
        "ST",
        hints_at_danger=True,
    ),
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


def _danger(code: str, title: str, priority: Priority, snomed: Concept | None = None) -> Term:
    return Term(code, title, priority, snomed, hints_at_danger=True)


STATEMENTS = _table(
    _danger("no_organized_beats", "No organized beats", "critical"),
    _danger("vt", "Ventricular tachycardia", "critical", Concept("25569003", "Ventricular tachycardia")),
    _danger("high_grade_block", "High-grade AV block", "critical", Concept("233917008", "AV block")),
    _danger("pause", "Pause", "critical"),
    _danger("bradycardia", "Bradycardia", "critical"),
    _danger("tachycardia", "Tachycardia", "critical"),
    _danger("wide_complex_tachycardia", "Wide-complex tachycardia", "critical"),
    _danger("occlusion_pattern", "Possible coronary occlusion", "needs_review"),
    _danger("vt_run", "Run of ventricular tachycardia", "needs_review"),
    _danger("hyperkalaemia", "Possible hyperkalaemia", "needs_review"),
    _danger("brugada", "Brugada pattern", "needs_review"),
    _danger("pericarditis", "Possible pericarditis", "needs_review"),
    _danger("j_waves", "Prominent J waves", "needs_review"),
    _danger("cart_statement", "The cart reports a critical finding", "needs_review"),
    _danger("rate_unknown", "Rate not measured", "needs_review"),
    Term("cart_rate", "The cart gives another rate", "needs_review"),
    Term("child", "Child: the limits used are for adults", "needs_review"),
    Term("flat_lead", "Flat lead", "needs_review"),
    Term("arm_lead_reversal", "Arm electrodes may be swapped", "needs_review"),
    Term("af", "Atrial fibrillation", "abnormal", Concept("49436004", "Atrial fibrillation")),
    Term("flutter", "Atrial flutter", "abnormal", Concept("5370000", "Atrial flutter")),
    Term(
        "svt", "Supraventricular tachycardia", "abnormal", Concept("6456007", "Supraventricular tachycardia")
    ),
    Term("paced", "Paced rhythm", "abnormal", Concept("10370003", "Pacing rhythm")),
    _danger(
        "mobitz1", "Second-degree AV block, Mobitz I", "abnormal", Concept("54016002", "Mobitz type I block")
    ),
    Term("pre_excitation", "Pre-excitation", "abnormal", Concept("195060002", "Ventricular pre-excitation")),
    Term("old_infarct", "Possible old infarct", "abnormal"),
    Term("lvh", "Left ventricular hypertrophy", "abnormal", Concept("164873001", "LV hypertrophy")),
    Term("long_qtc", "Long QTc", "abnormal", Concept("111975006", "Prolonged QT interval")),
    Term("wide_qrs", "Wide QRS", "abnormal"),
    Term("st_depression", "ST depression", "abnormal", Concept("429622005", "ST depression")),
    Term("unexplained", "Unexplained abnormality", "abnormal", Concept("102594003", "Abnormal ECG")),
    Term("sinus", "Sinus rhythm", "routine", Concept("426783006", "Sinus rhythm")),
    Term(
        "first_degree_block",
        "First-degree AV block",
        "routine",
        Concept("270492004", "First-degree AV block"),
    ),
    Term("fascicular_block", "Fascicular block", "routine"),
    Term("pvc", "Premature ventricular beats", "routine", Concept("17338001", "Ventricular premature beats")),
    Term("pac", "Premature atrial beats", "routine", Concept("284470004", "Premature atrial contraction")),
    Term(
        "early_repolarization",
        "Early repolarization",
        "routine",
        Concept("428417006", "Early repolarization"),
    ),
)
"""Each is made only where it applies."""

CHANGES = _table(
    _danger("new_lbbb", "New left bundle branch block", "needs_review"),
    _danger("new_st_elevation", "New ST elevation", "needs_review"),
    _danger("new_st_depression", "New ST depression", "needs_review"),
    _danger("st_shift_receded", "ST shift has receded", "needs_review"),
    Term("new_rbbb", "New right bundle branch block", "abnormal"),
    Term("new_av_block", "New AV block", "abnormal"),
    Term("new_t_inversion", "New T-wave inversion", "abnormal"),
    Term("t_inversion_gone", "Inverted T waves have turned upright", "abnormal"),
    Term("new_af", "New atrial fibrillation or flutter", "abnormal"),
    Term("new_pacing", "Now paced", "abnormal"),
    Term("qrs_wider", "QRS has widened", "abnormal"),
    Term("qtc_longer", "QTc has lengthened", "abnormal"),
    Term("qtc_shorter", "QTc has shortened", "routine"),
    Term("not_stated_before", "Not stated before", "routine"),
    Term("no_longer_seen", "No longer seen", "routine"),
    Term("as_before", "As before", "routine"),
    Term("not_compared", "Not compared", "routine"),
    Term("no_change", "No significant change found", "routine"),
)
"""What a comparison with the patient's prior ECG can state."""


def term(code: str) -> Term:
    """Never fails: a result stored by another release may hold a code that this one lacks."""
    known = FINDINGS.get(code) or STATEMENTS.get(code) or CHANGES.get(code)
    return known or Term(code, code.replace("_", " ").capitalize(), "needs_review")
