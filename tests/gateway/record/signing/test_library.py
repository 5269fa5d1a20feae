"""Which lines are coded, and what a few letters find."""

import pytest

from gateway.config import parse_config
from gateway.config.values import ConfigError
from gateway.record.signing.library import Library, library_of, wording_key

STANDARD = Library()
PRESENT = {"stemi": "present"}


def with_own(*statements):
    return library_of(parse_config({"data_dir": ".", "web": {"statements": list(statements)}}))


@pytest.mark.parametrize(
    ("text", "priority", "findings"),
    [
        ("Acute inferior STEMI", "critical", PRESENT),
        (" inferior\u00a0 stemi. ", "critical", PRESENT),
        ("Possible inferior STEMI", "needs_review", {"stemi": "indeterminate"}),
        ("Resolved inferior STEMI", "abnormal", {"stemi": "absent"}),
        ("Old inferior STEMI", "abnormal", {}),
        ("No STEMI", "routine", {"stemi": "absent"}),
        ("Old LBBB", "abnormal", {"lbbb": "present"}),
        ("New first degree AV block", "abnormal", {}),
        ("Incomplete RBBB", "routine", {"rbbb": "absent"}),
        ("No T-wave inversion", "routine", {}),
        ("Atrial flutter with 2:1 AV block", "abnormal", {}),
    ],
)
def test_a_wording_is_coded_with_its_modifier(text, priority, findings):
    line = STANDARD.line(text)
    assert (line.priority, line.findings) == (priority, findings)


@pytest.mark.parametrize(
    "text", ["STEMI?", "STEMI -", "No, STEMI", "No anterior STEMI", "Old VT", "LVH. CHB", "."]
)
def test_anything_else_is_free(text):
    assert STANDARD.line(text) is None


def test_every_statement_and_synonym_is_coded_as_itself():
    named = [(words, each) for each in STANDARD.entries for words in (each.text, *each.synonyms)]
    assert len({wording_key(words) for words, _ in named}) == len(named)
    assert [STANDARD.line(words).text for words, _ in named] == [each.text for _, each in named]


@pytest.mark.parametrize(
    ("typed", "first"),
    [
        ("chb", "Complete AV block"),
        ("inf", "Acute inferior STEMI"),
        ("ant", "Acute anterior STEMI"),
        ("af", "Atrial fibrillation"),
        ("poss inf st", "Possible inferior STEMI"),
        ("no st", "No STEMI"),
        ("old lbbb", "Old left bundle branch block"),
        ("sustained VT", None),
        ("STEMI negative", None),
        ("not STEMI", None),
    ],
)
def test_a_few_letters_find_a_line_and_never_its_opposite(typed, first):
    likely, _ = STANDARD.search(typed)
    assert (likely[0].text if likely else None) == first


def test_a_site_adds_statements_and_changes_standard_ones():
    library = with_own(
        {"text": "Herzkatheter rufen", "priority": "critical", "synonyms": ["HKL"], "findings": PRESENT},
        {"text": "atrial fibrillation", "priority": "critical"},
    )
    assert len(library.entries) == len(STANDARD.entries) + 1 and library.entries[0].group == "This site"
    assert (library.line("HKL").priority, library.line("HKL").findings) == ("critical", PRESENT)
    assert (library.line("AF").priority, library.line("AF").code) == ("critical", "af")
    assert library.line("HKL").contradicts(library.line("No STEMI"))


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
