import pytest

from gateway.config import parse_config
from gateway.config.values import ConfigError
from gateway.record.signing.library import entries
from gateway.record.signing.library.matching import highest, match_statement

STANDARD = entries(parse_config({"data_dir": "."}))
PRESENT, ABSENT, UNSURE = ({"stemi": state} for state in ("present", "absent", "indeterminate"))


def with_own(*statements):
    return entries(parse_config({"data_dir": ".", "web": {"statements": list(statements)}}))


@pytest.mark.parametrize(
    ("text", "priority", "findings"),
    [
        ("Second-degree AV block, call cardiology now", "critical", {}),
        ("Second-degree AV block, Mobitz I", "abnormal", {}),
        ("2nd degree AV block (Mobitz II)", "critical", {}),
        ("Sinus rhythm. CALL CARDIOLOGY", "critical", {}),
        ("No need to call cardiology", "routine", {}),
        ("Inferior STEMI", "critical", PRESENT),
        ("acute anterior myocardial infarction", "critical", PRESENT),
        ("Akuter Vorderwandinfarkt", "critical", PRESENT),
        ("No doubt a STEMI", "critical", PRESENT),
        ("No LBBB, anterior STEMI", "critical", PRESENT | {"lbbb": "absent"}),
        ("No pacing. STEMI", "critical", PRESENT),
        ("No STEMI", "routine", ABSENT),
        ("no evidence of acute STEMI", "routine", ABSENT),
        ("Does not meet STEMI criteria", "routine", ABSENT),
        ("STEMI has been ruled out", "routine", ABSENT),
        ("STEMI: ruled out", "routine", ABSENT),
        ("Early repolarization, not a STEMI", "routine", ABSENT),
        ("Pericarditis rather than STEMI", "abnormal", ABSENT),
        ("No STEMI or LBBB", "routine", ABSENT | {"lbbb": "absent"}),
        ("No STEMI, LBBB", "abnormal", ABSENT | {"lbbb": "present"}),
        ("No, STEMI", "critical", PRESENT),
        ("NSTEMI", "abnormal", ABSENT),
        ("Cannot rule out STEMI", "critical", UNSURE),
        ("STEMI?", "critical", UNSURE),
        ("STEMI not ruled out", "needs_review", UNSURE),
        ("Old inferior STEMI", "routine", {}),
        ("History of VT", "routine", {}),
        ("Old LBBB", "abnormal", {"lbbb": "present"}),
        ("No change in LBBB", "abnormal", {"lbbb": "present"}),
        ("Incomplete RBBB", "routine", {"rbbb": "absent"}),
        ("Supraventricular tachycardia", "abnormal", {}),
        ("Non-sustained ventricular tachycardia", "abnormal", {}),
        ("Atrial flutter with 2:1 AV block", "abnormal", {}),
        ("Staff after a draft", None, {}),
    ],
)
def test_a_typed_line_suggests_its_usual_priority_and_findings(text, priority, findings):
    (line,) = match_statement(text, STANDARD)
    assert (line.priority, line.findings) == (priority, findings)


def test_every_statement_and_synonym_is_recognized_as_itself():
    named = [(words, each) for each in STANDARD for words in (each.text, *each.synonyms)]
    assert len({words.casefold() for words, _ in named}) == len(named)
    lines = match_statement("\n".join(words for words, _ in named), STANDARD)
    assert [(line.text, line.priority, line.findings) for line in lines] == [
        (words, each.priority, each.findings) for words, each in named
    ]


def test_the_most_urgent_line_decides():
    assert highest(match_statement("Sinus rhythm\n\n \r\nCHB\nSee notes", STANDARD)) == "critical"
    assert highest(match_statement("See notes", STANDARD)) is None
    assert highest(match_statement("The STEMI is an artefact\nLVH", STANDARD), ["stemi"]) == "abnormal"


def test_a_site_adds_statements_and_changes_standard_ones():
    library = with_own(
        {"text": "Herzkatheter rufen", "priority": "critical", "synonyms": ["HKL"], "findings": PRESENT},
        {"text": "atrial fibrillation", "priority": "critical"},
    )
    assert len(library) == len(STANDARD) + 1 and library[0].group == "This site"
    own, changed = match_statement("Bitte HKL\nAF", library)
    assert (own.priority, own.findings, changed.priority) == ("critical", PRESENT, "critical")


@pytest.mark.parametrize(
    ("fault", "key"),
    [
        ({"text": " - "}, "text"),
        ({"priority": "stat"}, "priority"),
        ({"findings": {"af": "present"}}, "findings"),
    ],
)
def test_a_wrong_statement_stops_the_start_with_its_key(fault, key):
    with pytest.raises(ConfigError, match=rf"web\.statements.*{key}"):
        with_own({"text": "Ours", "priority": "routine"} | fault)
