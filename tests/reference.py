"""Writes the manual's tables of keys and routes from the code: python -m tests.reference

A table follows a comment that says what it lists: `<!-- keys Folder -->` for those that the named classes of
`gateway.config` declare, or `<!-- routes -->`.
"""

import re
from pathlib import Path

from gateway.config.reference import keys_of, tables
from gateway.console.api.openapi import description
from gateway.console.auth.guard import API, ROLE_KEY

DOCS = Path(__file__).parents[1] / "docs"
MARKED = re.compile(r"^<!-- (keys|routes)((?: \w+)*) -->\n(?:\|.*\n)*", re.MULTILINE)


def described_keys():
    """By the name of the class that declares them."""
    found = {}
    for table in tables():
        for key in keys_of(table):
            if key.meaning:
                found.setdefault(key.home.__name__, {})[key.name] = key
    return found


def key_rows(*homes):
    """Where the keys of several tables are listed together, each has its table's name before it."""
    yield "Key", "Values, default first", "Meaning"
    paths = {table.__name__: places[0].strip("[]") for table, places in tables().items()}
    are_tables = len(homes) > 1 and all(home in paths for home in homes)
    for home in homes:
        prefix = f"{paths[home]}." if are_tables else ""
        for key in described_keys()[home].values():
            yield f"`{prefix}{key.name}`", _values(key), key.meaning.removesuffix(".")


def _values(key):
    values = ["`{}`".format(each.strip('"')) for each in (key.default, *key.choices) if each]
    if key.is_required:
        values.insert(0, "required")
    elif key.choices and not key.default:
        values.insert(0, "none")
    return ", ".join(values)


def route_rows():
    """Each with its first sentence. The console's /api has the rest."""
    yield "Request", "Role", "Does"
    for path, operations in description()["paths"].items():
        for method, operation in operations.items():
            summary = " ".join(operation["description"].split()).partition(". ")[0]
            yield (
                f"`{method.upper()} {path.removeprefix(API)}`",
                operation[ROLE_KEY],
                summary.removesuffix("."),
            )


def renewed(text):
    def table(marked):
        head, *rows = {"keys": key_rows, "routes": route_rows}[marked[1]](*marked[2].split())
        lines = [f"| {' | '.join(row)} |".replace("|  |", "| |") for row in (head, *rows)]
        lines.insert(1, "|---" * len(head) + "|")
        return "\n".join([f"<!-- {marked[1]}{marked[2]} -->", *lines, ""])

    return MARKED.sub(table, text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(renewed(page.read_text()))
