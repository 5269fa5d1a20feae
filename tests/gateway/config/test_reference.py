"""Every key is described once, and the help and the manual say what the code says."""

from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.config.reference import keys_of, tables
from tests.reference import DOCS, MARKED, described_keys, renewed


def test_every_key_has_a_meaning_or_leads_to_a_table():
    places = {place.strip("[]") for each in tables().values() for place in each}
    for table, (place, *_) in tables().items():
        prefix = f"{place.strip('[]')}." if place.startswith("[") else ""
        assert [
            key.name for key in keys_of(table) if not key.meaning and prefix + key.name not in places
        ] == []


def test_the_manual_has_every_key_and_route_as_the_code_has_them():
    pages = [page.read_text() for page in DOCS.glob("*.md")]
    assert [renewed(text) for text in pages] == pages, "run `make docs`"
    marked = [match for text in pages for match in MARKED.findall(text)]
    listed = [home for _, homes in marked for home in homes.split()]
    # The two ways to give a secret, and the four roles, are each told in a sentence.
    assert sorted([*listed, "Secret", "RoleGroups"]) == sorted(described_keys())
    assert ("routes", "") in marked
    assert "| `tries` | `3` |" in renewed("<!-- keys Workers -->\n| `tries` | `4` |\n")


def test_the_command_line_describes_all_keys_or_those_asked_for():
    def run(*words):
        result = CliRunner().invoke(build_app(), ["config", *words])
        return result.exit_code, " ".join(result.output.split())

    _, whole = run("--help")
    assert all(f" {name} " in whole for keys in described_keys().values() for name in keys)
    status, some = run("[[HL7.destinations]]")
    assert status == 0 and 'style = "coded" Or "text".' in some and "name Required." in some
    assert "data_dir" not in some and run("colour")[0] == 1
