import importlib

import pytest

from gateway.identity.claims.claim import Claim
from gateway.identity.printed.names import Fit, match_name, name_key
from pipeline.synthetic.hospital import make_patients


def person(name):
    return Claim("feed", "1", "", *name.split("^"))


@pytest.mark.parametrize(
    ("printed", "name"),
    [
        ("SAMPLE, BORIS", "Sample^Boris"),
        ("Boris Sample", "Sample^Boris^Ivan"),
        ("SAMPLEBORIS", "Sample^Boris"),
        ("SAMPIE, B0RIS", "Sample^Boris"),
        ("SAMPE, BORIS", "Sample^Boris"),
        ("Mr B. Sample", "Sample^Boris"),
        ("SAMPLE, BORIS IVAN", "Sample^Boris"),
        ("SAMPLE, BORIS I", "Sample^Boris^Ivan"),
        ("SAMPLE, IVAN", "Sample^Boris^Ivan"),
        ("MUELLER, JOERG", "Müller^Jörg"),
        ("WEISS JORG", "Weiß^Jörg"),
        ("OBRIEN, BILL", "O'Brien^William"),
        ("Smith, Chris", "Smith^Christopher"),
        ("Smith, Tina", "Smith^Christina"),
        ("GARCIA, MARIA", "García López^María José"),
        ("Cruz, Ana", "de la Cruz^Ana"),
        ("MONTGOMERY-FIT, JOHN", "Montgomery-Fitzgerald^John"),
        ("JOHANNES SCHWARZE", "Schwarzenberger^Johannes"),
        ("AMES, ANN", "Ann Ames"),
    ],
)
def test_slips_short_forms_and_missing_accents_leave_a_name_the_same(printed, name):
    assert match_name(printed, person(name)).fit == Fit.SAME


@pytest.mark.parametrize(
    ("printed", "name", "fit"),
    [
        ("BEST, BOB", "Sample^Boris", Fit.DIFFERENT),
        ("SAMPLE, MARY", "Sample^Boris", Fit.OTHER_GIVEN_NAME),
        ("SAMPLE, M", "Sample^Boris", Fit.OTHER_GIVEN_NAME),
        ("BEST, BORIS", "Sample^Boris", Fit.OTHER_FAMILY_NAME),
        ("SMITHSON, JOHN", "Smith^John", Fit.OTHER_FAMILY_NAME),
        ("GARCIA, MARIA LUISA", "Garcia^Maria Jose", Fit.OTHER_GIVEN_NAME),
        ("GARCIA PEREZ, ANA", "Garcia Lopez^Ana", Fit.OTHER_GIVEN_NAME),
        ("AMES, ANNE", "Ames^Anna", Fit.SIMILAR),
        ("AMES, PAUL", "Ames^Paula", Fit.SIMILAR),
        ("AMES, PAULA", "Ames^Paul", Fit.SIMILAR),
        ("SAMPLE", "Sample^Boris", Fit.FAMILY_NAME_ONLY),
        ("PLE, BOR", "Sample^Boris", Fit.UNCLEAR),
    ],
)
def test_other_names(printed, name, fit):
    assert match_name(printed, person(name)).fit == fit


def test_the_upgrade_keys_names_as_the_register_does():
    migration = importlib.import_module("storage.migrations.versions.0008_printed_headers")
    for each in make_patients(500):
        assert migration._name_key(f"{each.given_name} {each.family_name}") == name_key(
            each.family_name, each.given_name
        )
