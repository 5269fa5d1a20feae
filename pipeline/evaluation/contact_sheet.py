"""Writes the scores of pages for a person and for a program: a contact sheet and a JSON file."""

import json
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Template

from pipeline.evaluation.pages import PageScore

CONTACT_SHEET = "contact-sheet.html"
SCORES = "scores.json"
PAGE = Template(
    """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>Overlays, worst first</title>
<style>
body { font: 15px system-ui, sans-serif; margin: 1rem; }
main { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(min(34rem, 100%), 1fr)); }
figure { margin: 0; padding: .5rem; border: 1px solid #bbb; }
img { width: 100%; }
</style>
<h1>Overlays, worst first</h1>
<main>{% for score in scores %}
<figure><figcaption><b>{{ score.page.name }}</b>:
{{ "SILENTLY WRONG" if score.silently_wrong else score.status }}, {{ score.layout or "no layout" }}
{%- if score.snr_db is not none %}, {{ "%.1f" % score.snr_db }} dB{% endif %}
{%- if score.rate_is_right is false %}, wrong rate{% endif %}. {{ score.reason or "" }}</figcaption>
{% if score.overlay_jpeg %}{% set file = "overlays/%d.jpg" % loop.index -%}
<a href="{{ file }}"><img src="{{ file }}" alt="Overlay" loading="lazy"></a>{% endif %}</figure>
{% endfor %}</main></html>
""",
    autoescape=True,
)


def write_contact_sheet(scores: Sequence[PageScore], out: Path) -> Path:
    ranked = sorted(scores, key=lambda score: score.rank)
    (out / "overlays").mkdir(parents=True, exist_ok=True)
    for place, score in enumerate(ranked, 1):
        if score.overlay_jpeg:
            (out / "overlays" / f"{place}.jpg").write_bytes(score.overlay_jpeg)
    (out / SCORES).write_text(json.dumps([_entry(score) for score in ranked], indent=1), "utf-8")
    (out / CONTACT_SHEET).write_text(PAGE.render(scores=ranked), "utf-8")
    return out / CONTACT_SHEET


def _entry(score: PageScore) -> dict[str, object]:
    names = (
        "status",
        "reason",
        "layout",
        "quality",
        "snr_db",
        "silently_wrong",
        "errors",
        "rate_is_right",
        "priority",
        "cpu_s",
    )
    page = {"file": score.page.name, "group": score.page.group, "capture": score.page.capture}
    return {**page, **{name: getattr(score, name) for name in names}, **score.values, **score.states}
