"""The commands, configs, routes, code and links that the manual shows are real."""

import re
import shutil
import tomllib
from functools import cache
from pathlib import Path

import pydicom.examples
import pytest
import typer

import pipeline
from gateway.cli import build_app
from gateway.config.fhir import FhirDestination
from gateway.config.load import parse_config
from gateway.console.app import ROUTERS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
API = "/api/v1"
# At the start of a command, so that a user, a unit or a folder of the same name is not taken for one.
COMMAND = re.compile(
    r"(?:^|[|;(] *|&& |sudo (?:-u \S+ )?|bin/)ecg-gateway ((?:(?! #)[^|;)>&\n])*)", re.MULTILINE
)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language=None):
    return [text for named, text in FENCED.findall(page.read_text()) if language in (None, named)]


def prose(page):
    return FENCED.sub("", page.read_text())


def spans(page):
    return [" ".join(each.split()) for each in re.findall(r"`([^`]+)`", prose(page))]


@cache
def program():
    return typer.main.get_command(build_app())


def command_faults(line):
    command = program()
    words = re.sub(r"\"[^\"]*\"|'[^']*'", "TEXT", line).replace("[", " ").replace("]", " ").split()
    while hasattr(command, "commands") and words and re.fullmatch("[a-z][a-z-]*", words[0]):
        if (command := command.commands.get(words.pop(0))) is None:
            return [f"no such command: {line}"]
    known = {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
    flags = [word.partition("=")[0] for word in words if re.match("--?[a-z]", word)]
    return [f"no {flag}: {line}" for flag in flags if flag not in known]


def commands_on(page):
    code = "\n".join([*spans(page), *(each.replace("\\\n", " ") for each in blocks(page))])
    return COMMAND.findall(re.sub(r"(?m)^[ $]+", "", code))


@every_page
def test_every_command_and_flag_exists(page):
    assert [fault for line in commands_on(page) for fault in command_faults(line)] == []


@every_page
def test_every_toml_example_is_a_valid_config(page):
    for example in blocks(page, "toml"):
        tables = tomllib.loads(example)
        if set(tables) <= set(FhirDestination.model_fields):  # A few lines of a destination's table.
            tables = {"fhir": {"destinations": [{"name": "fhir", "url": "https://example.org"} | tables]}}
        parse_config(tables)


@cache
def routes():
    found = (route for router in ROUTERS for route in router.routes)
    return {(method, without_names(route.path)) for route in found for method in route.methods}


def without_names(path):
    return re.sub(r"\{[^}]*\}|(?<=/)\d+(?=/|$)", "{}", path.partition("?")[0])


def route_exists(method, path):
    """A documented file name such as sheet.jpg may be what a route's parameter stands for."""
    shown = without_names(path)
    patterns = (re.escape(known).replace(r"\{\}", "[^/]+") for verb, known in routes() if verb == method)
    return any(re.fullmatch(pattern, each) for pattern in patterns for each in (shown, API + shown))


def routes_on(page):
    """Each as its method and the ways to read its path: in `POST /a/b`, `/c`, the second may be /a/c."""
    for method, first, others in re.findall(
        r"`(GET|POST|PUT|PATCH|DELETE) (/[^` ]*)`((?:(?:,| and| or)+\s`/[^` ]*`)*)", prose(page)
    ):
        yield method, [first]
        for path in re.findall("`(/[^`]*)`", others):
            yield method, [path, first.rpartition("/")[0] + path]


@every_page
def test_every_route_exists(page):
    shown = routes_on(page)
    assert [
        paths[0] for method, paths in shown if not any(route_exists(method, each) for each in paths)
    ] == []


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    page = ROOT / "docs" / "python-api.md"
    # A file is known by its content, and a waveform is quicker to read than a scan.
    shutil.copy(pydicom.examples.get_path("waveform"), tmp_path / "scan.pdf")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in blocks(page, "python"):
        exec(example, names)
    assert capsys.readouterr().out.startswith("ok ")
    assert [name for name in pipeline.__all__ if not re.search(rf"`{name}\b", page.read_text())] == []
    for owner, fields in re.findall(
        r"(?m)^\| `((?:reading|interpretation)[\w.]*)` \|(.*)\|$", page.read_text()
    ):
        value = eval(f"result.{owner}", names)
        shown = re.findall(r"`([a-z_]+)(?:\(\w*\))?`", re.sub(r"(?<= )\([^)]*\)", "", fields))
        assert [name for name in shown if not hasattr(value, name)] == []


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def link_resolves(page, link):
    file, _, anchor = link.partition("#")
    target = page.parent / file if file else page
    return target.exists() and (not anchor or target.suffix != ".md" or anchor in anchors(target))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    links = re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not link_resolves(page, link)] == []


def test_every_source_file_that_the_architecture_names_exists():
    files = [path.as_posix() for path in ROOT.glob("[a-z]*/**/*.*")]
    named = [each for each in spans(ROOT / "docs" / "architecture.md") if each.endswith((".py", ".toml"))]
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_the_checks_see_the_manual_and_can_fail():
    assert sum(len(commands_on(page)) for page in PAGES) > 30
    assert sum(len(list(routes_on(page))) for page in PAGES) > 30
    assert command_faults("user enrol a.test") and command_faults("process a.pdf --output b")
    assert not route_exists("GET", "/ecgs/{id}/nothing") and not route_exists("DELETE", "/ecgs/{id}")
    assert not link_resolves(PAGES[0], "docs/api.md#nothing")
