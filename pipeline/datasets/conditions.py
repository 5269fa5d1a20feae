"""What a table says of a record beside the four findings, in the codes of our statements."""

import re

from pipeline.datasets.tables import NO, YES, label
from pipeline.vocabulary import STATEMENTS

_PTBXL = {
    "af": "AFIB",
    "flutter": "AFLT",
    "svt": "SVTAC PSVT",
    "paced": "PACE",
    "first_degree_block": "1AVB LPR",
    "av_block": "2AVB 3AVB",
    "pre_excitation": "WPW",
    "pvc": "PVC BIGU TRIGU",
    "pac": "PAC SVARR PRC(S)",
    "lvh": "LVH",
    "old_infarct": "IMI ASMI ILMI AMI ALMI LMI IPLMI IPMI PMI ANEUR",
    "fascicular_block": "LAFB LPFB",
    "long_qtc": "LNGQT",
}
_CHAPMAN = {"af": "AFIB", "flutter": "AF", "first_degree_block": "1AVB", "pvc": "VPB VET", "pac": "APB ABI"}
_CPSC = {"af": "AF", "first_degree_block": "I-AVB", "pvc": "PVC", "pac": "PAC"}
_SOURCE_LABELS = {"ptbxl": _PTBXL, "chapman": _CHAPMAN, "cpsc": _CPSC}
# LUDB's reports are made of fixed phrases.
_LUDB = {
    "af": ("Rhythm: Atrial fibrillation",),
    "flutter": ("Rhythm: Atrial flutter",),
    "paced": ("UNIpolar", "BIpolar", "Biventricular pacing"),
    "first_degree_block": ("I degree AV block",),
    "av_block": ("III degree AV-block",),
    "pvc": ("Ventricular extrasystole",),
    "pac": ("Atrial extrasystole", "Wandering atrial pacemaker"),
    "fascicular_block": ("Left anterior hemiblock",),
    "early_repolarization": ("Early repolarization",),
}
# These sources label a slow or fast sinus rhythm as not normal, though its beats may be.
_RATE_ONLY = {"SB", "ST", "SR", "SBRAD", "STACH", "SARRH", "NORM", "PVC", "PAC", "VPB", "APB"}


def conditions_of(row: dict[str, str]) -> dict[str, bool]:
    """A code is left out where it is not known: a source that never uses a label says nothing about it."""
    known = _of_source(row)
    listed = f"{row.get('conditions', '')} {row.get('rhythm', '')}".lower()
    known |= dict.fromkeys(re.findall(r"\w+", listed), True)
    # A column that is named for a statement may hold something else, such as a count.
    known |= {code: cell in YES for code in STATEMENTS if (cell := row.get(code, "").lower()) in YES | NO}
    if (normal := label(row, "normal")) is not None:
        known["normal"] = normal
    labels = set(row.get("source_labels", "").replace(";", " ").split())
    if known.get("normal"):
        known["ordinary"] = True
    elif "normal" in known and not (labels and labels <= _RATE_ONLY):
        known["ordinary"] = False
    return known


def _of_source(row: dict[str, str]) -> dict[str, bool]:
    source = row.get("source", "").lower()
    if source == "ludb":
        phrases = [phrase.strip() for phrase in row.get("report", "").split(".")]
        return {code: any(each.startswith(starts) for each in phrases) for code, starts in _LUDB.items()}
    labels = set(row.get("source_labels", "").replace(";", " ").split())
    return {
        code: not labels.isdisjoint(names.split()) for code, names in _SOURCE_LABELS.get(source, {}).items()
    }
