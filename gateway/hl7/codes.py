"""The codes and character sets of our messages. A destination can replace any code by its name here."""

from pipeline.vocabulary import CHANGES, FINDINGS, STATEMENTS, Concept


def hl7_code(concept: Concept) -> str:
    return f"{concept.value}^{concept.meaning}^{concept.scheme}"


CODES = {
    "study": "11524-6^EKG study^LN",
    "impression": "8601-7^EKG impression^LN",
    "heart_rate_bpm": "8867-4^Heart rate^LN",
    "rr_ms": "8637-1^R-R interval^LN",
    "pr_ms": "8625-6^P-R interval^LN",
    "qrs_ms": "8633-0^QRS duration^LN",
    "qt_ms": "8634-8^Q-T interval^LN",
    "qtc_ms": "8636-3^Q-T interval corrected^LN",
    "qtc_fridericia_ms": "76634-5^Q-T interval corrected by Fridericia formula^LN",
    "p_axis_deg": "8626-4^P wave axis^LN",
    "qrs_axis_deg": "8632-2^QRS axis^LN",
    "t_axis_deg": "8638-9^T wave axis^LN",
    **{name: hl7_code(term.concept) for name, term in (FINDINGS | STATEMENTS | CHANGES).items()},
    "study_uid": "113014^DICOM Study^DCM",
    "report": "11524-6^EKG study^LN",
    "link": "LINK^Link to the ECG^L",
    "unit_bpm": "/min^^UCUM",
    "unit_ms": "ms^^UCUM",
    "unit_deg": "deg^^UCUM",
}

CHARSETS = {
    "UNICODE UTF-8": "utf-8",
    "ASCII": "ascii",
    **{f"8859/{part}": f"iso8859-{part}" for part in (1, 2, 3, 4, 5, 6, 7, 8, 9, 15)},
}
"""MSH-18, and Python's name for it."""
