"""Every finding and statement that triage can make. All outputs and the console read this table."""

from dataclasses import dataclass

from pipeline.priority import Priority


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
    """Whether a doubt about it is flagged in a report, as a finding would be."""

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
        Priority.CRITICAL,
        Concept("76388001", "ST elevation"),
        "ST",
        hints_at_danger=True,
    ),
    Term(
        "lbbb",
        "Left bundle branch block",
        Priority.ABNORMAL,
        Concept("63467002", "Left bundle branch block"),
        "LBBB",
    ),
    Term(
        "rbbb",
        "Right bundle branch block",
        Priority.ABNORMAL,
        Concept("59118001", "Right bundle branch block"),
        "RBBB",
    ),
    Term("t_wave", "T-wave abnormality", Priority.ABNORMAL, Concept("164934002", "T wave abnormal"), "T"),
)
"""Each is present, absent or indeterminate in every result."""
HIDDEN_BY = {
    "lbbb": ("paced", "pre_excitation"),
    "rbbb": ("paced", "pre_excitation"),
    "t_wave": ("paced", "lbbb", "rbbb", "flutter"),
}
"""For a finding, the statements and findings behind which it cannot be judged."""


def _danger(code: str, title: str, priority: Priority, snomed: Concept | None = None) -> Term:
    return Term(code, title, priority, snomed, hints_at_danger=True)


STATEMENTS = _table(
    _danger("no_organized_beats", "No organized beats", Priority.CRITICAL),
    _danger(
        "vt", "Ventricular tachycardia", Priority.CRITICAL, Concept("25569003", "Ventricular tachycardia")
    ),
    _danger("high_grade_block", "High-grade AV block", Priority.CRITICAL, Concept("233917008", "AV block")),
    _danger("pause", "Pause", Priority.CRITICAL),
    _danger("bradycardia", "Bradycardia", Priority.CRITICAL),
    _danger("tachycardia", "Tachycardia", Priority.CRITICAL),
    _danger("wide_complex_tachycardia", "Wide-complex tachycardia", Priority.CRITICAL),
    _danger("occlusion_pattern", "Possible coronary occlusion", Priority.NEEDS_REVIEW),
    _danger("vt_run", "Run of ventricular tachycardia", Priority.NEEDS_REVIEW),
    _danger("hyperkalaemia", "Possible hyperkalaemia", Priority.NEEDS_REVIEW),
    _danger("brugada", "Brugada pattern", Priority.NEEDS_REVIEW),
    _danger("pericarditis", "Possible pericarditis", Priority.NEEDS_REVIEW),
    _danger("j_waves", "Prominent J waves", Priority.NEEDS_REVIEW),
    _danger("cart_statement", "The cart reports a critical finding", Priority.NEEDS_REVIEW),
    _danger("rate_unknown", "Rate not measured", Priority.NEEDS_REVIEW),
    Term("cart_rate", "The cart gives another rate", Priority.NEEDS_REVIEW),
    Term("child", "Child: the limits used are for adults", Priority.NEEDS_REVIEW),
    Term("flat_lead", "Flat lead", Priority.NEEDS_REVIEW),
    Term("arm_lead_reversal", "Arm electrodes may be swapped", Priority.NEEDS_REVIEW),
    Term("af", "Atrial fibrillation", Priority.ABNORMAL, Concept("49436004", "Atrial fibrillation")),
    Term("flutter", "Atrial flutter", Priority.ABNORMAL, Concept("5370000", "Atrial flutter")),
    Term(
        "svt",
        "Supraventricular tachycardia",
        Priority.ABNORMAL,
        Concept("6456007", "Supraventricular tachycardia"),
    ),
    Term("paced", "Paced rhythm", Priority.ABNORMAL, Concept("10370003", "Pacing rhythm")),
    _danger(
        "mobitz1",
        "Second-degree AV block, Mobitz I",
        Priority.ABNORMAL,
        Concept("54016002", "Mobitz type I block"),
    ),
    Term(
        "pre_excitation",
        "Pre-excitation",
        Priority.ABNORMAL,
        Concept("195060002", "Ventricular pre-excitation"),
    ),
    Term("old_infarct", "Possible old infarct", Priority.ABNORMAL),
    Term("lvh", "Left ventricular hypertrophy", Priority.ABNORMAL, Concept("164873001", "LV hypertrophy")),
    Term("long_qtc", "Long QTc", Priority.ABNORMAL, Concept("111975006", "Prolonged QT interval")),
    Term("wide_qrs", "Wide QRS", Priority.ABNORMAL),
    Term("st_depression", "ST depression", Priority.ABNORMAL, Concept("429622005", "ST depression")),
    Term("unexplained", "Unexplained abnormality", Priority.ABNORMAL, Concept("102594003", "Abnormal ECG")),
    Term("sinus", "Sinus rhythm", Priority.ROUTINE, Concept("426783006", "Sinus rhythm")),
    Term(
        "first_degree_block",
        "First-degree AV block",
        Priority.ROUTINE,
        Concept("270492004", "First-degree AV block"),
    ),
    Term("fascicular_block", "Fascicular block", Priority.ROUTINE),
    Term(
        "pvc",
        "Premature ventricular beats",
        Priority.ROUTINE,
        Concept("17338001", "Ventricular premature beats"),
    ),
    Term(
        "pac",
        "Premature atrial beats",
        Priority.ROUTINE,
        Concept("284470004", "Premature atrial contraction"),
    ),
    Term(
        "early_repolarization",
        "Early repolarization",
        Priority.ROUTINE,
        Concept("428417006", "Early repolarization"),
    ),
    Term("baseline_filter", "High-pass filter may bend the ST segment", Priority.ROUTINE),
)
"""Each is made only where it applies."""

CHANGES = _table(
    _danger("new_lbbb", "New left bundle branch block", Priority.NEEDS_REVIEW),
    _danger("new_st_elevation", "New ST elevation", Priority.NEEDS_REVIEW),
    _danger("new_st_depression", "New ST depression", Priority.NEEDS_REVIEW),
    _danger("st_shift_receded", "ST shift has receded", Priority.NEEDS_REVIEW),
    Term("new_rbbb", "New right bundle branch block", Priority.ABNORMAL),
    Term("new_av_block", "New AV block", Priority.ABNORMAL),
    Term("new_t_inversion", "New T-wave inversion", Priority.ABNORMAL),
    Term("t_inversion_gone", "Inverted T waves have turned upright", Priority.ABNORMAL),
    Term("new_af", "New atrial fibrillation or flutter", Priority.ABNORMAL),
    Term("new_pacing", "Now paced", Priority.ABNORMAL),
    Term("qrs_wider", "QRS has widened", Priority.ABNORMAL),
    Term("qtc_longer", "QTc has lengthened", Priority.ABNORMAL),
    Term("qtc_shorter", "QTc has shortened", Priority.ROUTINE),
    Term("not_stated_before", "Not stated before", Priority.ROUTINE),
    Term("no_longer_seen", "No longer seen", Priority.ROUTINE),
    Term("same_st_t", "The prior ECG shows the same ST-T shape", Priority.ROUTINE),
    Term("as_before", "As before", Priority.ROUTINE),
    Term("not_compared", "Not compared", Priority.ROUTINE),
    Term("no_change", "No significant change found", Priority.ROUTINE),
)
"""What a comparison with the patient's prior ECG can state."""


def within_sentence(title: str) -> str:
    """Without its first capital, unless that begins an abbreviation or a person's name."""
    is_kept = title.startswith(("Brugada", "De Winter", "Wellens", "Sgarbossa")) or not title[1:2].islower()
    return title if is_kept else title[0].lower() + title[1:]


def term(code: str) -> Term:
    """Never fails: a result stored by another release may hold a code that this one lacks."""
    known = FINDINGS.get(code) or STATEMENTS.get(code) or CHANGES.get(code)
    return known or Term(code, code.replace("_", " ").capitalize(), Priority.NEEDS_REVIEW)
