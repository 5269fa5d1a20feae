"""The Agreement page against a count of what was done to a made-up site."""

import html
import math
import random
import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from importlib.metadata import version
from statistics import median
from zoneinfo import ZoneInfo

import pytest
from scipy.stats import binomtest
from sqlalchemy import update

from gateway.identity.claims.claim import PRINTED, Claim
from gateway.record import outcomes
from gateway.record.commands import assignment, review
from gateway.record.receive import Arrival, receive
from pipeline.options import Hints
from storage.backup import back_up, restore
from storage.critical_results import CriticalResult
from storage.outbox import Message
from storage.overreads import Overread
from storage.records import Ecg, Result
from storage.states import Channel
from tests.gateway.console.callers import API, Console
from tests.gateway.desk import TABLES, Desk, pid
from tests.gateway.rig import Rig
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import free_port, until
from tests.pipeline.cart_text.typed import header_of
from tests.storage.postgres import database_table

pytestmark = pytest.mark.slow
ZONE = "America/New_York"
PERIOD = {"since": "2026-01-01", "until": "2026-12-31"}
ORDER = ["routine", "abnormal", "needs_review", "critical"]
CODES = ("stemi", "lbbb", "af")
MACHINE = {  # What the file shows, and the priority and codes that the machine gives it.
    "sinus": ("routine", ""),
    "stemi": ("critical", "stemi"),
    "lbbb": ("abnormal", "lbbb"),
    "af": ("abnormal", "af"),
    "blank": ("needs_review", "?stemi ?lbbb"),
}
SIGNER = {  # What the signer writes, the priority, and the codes that it means. "?" is left open.
    "Sinus rhythm": ("routine", ""),
    "Acute inferior STEMI": ("critical", "stemi"),
    "Atrial fibrillation\nLBBB": ("abnormal", "af lbbb"),
    "Possible STEMI\nPossible AF": ("needs_review", "?stemi ?af"),
    "No STEMI\nfast AF, I think": ("abnormal", "?lbbb ?af"),
}
PATIENTS = [("Ames", "male", 25, "18-39"), ("Best", "female", 70, "60-79"), ("Cole", "female", 88, "80+")]
SOURCES = [
    ("folder:north", Channel.FOLDER, "north"),
    ("dicom:<CART>", Channel.DICOM, "<CART>"),
    ("upload", Channel.UPLOAD, "a.clerk"),
    ("folder:archive", Channel.FOLDER, "archive"),
]
BY_HAND = {"actor": "Dr Test", "expected_version": None}


@dataclass
class Made:
    """What was done with one ECG."""

    id: int
    shows: str
    statement: str | None
    filing: str
    received_at: datetime
    groups: dict
    times_s: dict

    @property
    def is_live(self):
        return self.groups["source"] != "folder:archive"

    @property
    def machine(self):
        return MACHINE[self.shows][0]

    @property
    def signed(self):
        return SIGNER[self.statement][0]

    def pair(self, code):
        """Whether the machine flagged it, and whether the signer did; None if that was left open."""
        if code not in CODES:
            lowest = ORDER.index(code.removeprefix("at_least_"))
            return ORDER.index(self.machine) >= lowest, ORDER.index(self.signed) >= lowest
        signed = SIGNER[self.statement][1].split()
        is_denied = code == "stemi" and self.statement.startswith("No STEMI")
        is_silent_on_nothing = self.shows == "blank" and code not in signed and not is_denied
        is_open = f"?{code}" in signed or is_silent_on_nothing
        return code in MACHINE[self.shows][1].split(), None if is_open else code in signed


def make(desk, number, shows, statement, chance):
    source, channel, origin = chance.choice(SOURCES)
    name, sex, age, band = chance.choice(PATIENTS)
    filing = chance.choice(["named", "named", "print", "held"])
    patient_id = str(4417000 + 111 * number)
    desk.hear("A04", pid(patient_id, f"{name}^Kim||{date.today().year - age}0101|{sex[0].upper()}"))
    claims = [Claim("sidecar", patient_id * (filing == "named"), acquired_at=datetime.now(UTC))]
    if filing == "print":
        claims.append(Claim(PRINTED, header=header_of(f"ID: {patient_id}   {name.upper()}, KIM")))
    data = f"{'blank' if shows == 'blank' else 'ecg'} {number}:{shows}".encode()
    receive(desk.gateway, data, Arrival(channel, origin, "", claims, origin == "archive"))
    desk.work()
    if filing == "held":
        assignment.assign(desk.gateway, number, Claim(patient_id=patient_id), **BY_HAND)
    desk.sent()
    if statement:
        review.confirm(desk.gateway, number, statement=statement, priority=SIGNER[statement][0], **BY_HAND)

    # Two in the morning in UTC is still the month before at this site.
    received_at = datetime(2026, chance.choice([2, 3, 5]), 1, chance.choice([2, 12]), tzinfo=UTC)
    month = f"{received_at.astimezone(ZoneInfo(ZONE)):%Y-%m}"
    release = chance.choice(["1.9.0", "1.10.0", "unknown"])
    groups = {"month": month, "source": source, "sex": sex, "age": band, "version": release}
    times_s = {"to_ehr": chance.randint(1, 40) / 4}
    if statement:
        times_s["to_signature"] = chance.randint(600, 9000)
    if statement and shows == "stemi":
        times_s["to_acknowledgement"] = chance.randint(20, 500)
    return Made(number, shows, statement, filing, received_at, groups, times_s)


def backdate(session, made):
    def after(name):
        return made.received_at + timedelta(seconds=made.times_s[name]) if name in made.times_s else None

    def change(table, *only, **values):
        key = table.id if table is Ecg else table.ecg_id
        session.execute(update(table).where(key == made.id, *only).values(**values))

    change(Ecg, received_at=made.received_at)
    change(Result, Result.version == 1, software_version=made.groups["version"].replace("unknown", ""))
    change(Message, Message.state == "delivered", delivered_at=made.received_at + timedelta(days=1))
    first = session.query(Message.id).filter_by(ecg_id=made.id, state="delivered").order_by(Message.id)
    change(Message, Message.id == first.first().id, delivered_at=after("to_ehr"))
    change(Overread, signed_at=after("to_signature"))
    change(CriticalResult, received_at=made.received_at, acknowledged_at=after("to_acknowledgement"))
    if made.id % 2 and made.shows == "stemi":
        change(CriticalResult, escalated_at=made.received_at)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Each reading of the machine meets each of the signer, and none."""
    chance = random.Random(4)
    meetings = [(shows, statement) for shows in MACHINE for statement in (*SIGNER, None)]
    meetings += [("stemi", "Acute inferior STEMI")] * 3 + [("sinus", "Sinus rhythm")] * 2
    with Rig(tmp_path_factory.mktemp("agreement"), time_zone=ZONE, **TABLES) as rig:
        desk = Desk(rig)
        made = [make(desk, number, *each, chance) for number, each in enumerate(meetings, 1)]
        with rig.gateway.database.writing() as session:
            for each in made:
                backdate(session, each)
        yield rig, made, Console(rig)


def share(chosen):
    chosen = list(chosen)
    if not chosen:
        return {"count": 0, "total": 0, "value": None, "interval": None}
    interval = binomtest(sum(chosen), len(chosen)).proportion_ci(method="wilson")
    value = sum(chosen) / len(chosen)
    return {"count": sum(chosen), "total": len(chosen), "value": value, "interval": pytest.approx(interval)}


def times(ecgs, name):
    seconds = sorted(each.times_s[name] for each in ecgs if name in each.times_s)
    if not seconds:
        return {"count": 0, "median_s": None, "p90_s": None}
    p90_s = seconds[math.ceil(0.9 * len(seconds)) - 1]
    return pytest.approx({"count": len(seconds), "median_s": median(seconds), "p90_s": p90_s}, abs=0.01)


def workload(ecgs):
    live = [each for each in ecgs if each.is_live]
    return {
        "critical": share(each.machine == "critical" for each in live),
        "needs_review": share(each.machine == "needs_review" for each in live),
        "escalated": share(each.shows == "stemi" and each.id % 2 == 1 for each in live),
        "unreadable": share(each.shows == "blank" for each in ecgs),
        "held": share(each.filing == "held" for each in ecgs),
        "filed_by_print": share(each.filing == "print" for each in ecgs),
        **{name: times(live, name) for name in ("to_ehr", "to_acknowledgement", "to_signature")},
    }


def check(tally, ecgs):
    signed = [each for each in ecgs if each.statement]
    unsigned = [each.machine for each in ecgs if not each.statement]
    counts = (len(signed), len(unsigned), unsigned.count("critical"))
    assert (tally["signed"], tally["unsigned"], tally["unsigned_critical"]) == counts
    assert tally["same_priority"] == share(each.machine == each.signed for each in signed)
    is_false = (each.machine == "critical" != each.signed for each in signed if each.is_live)
    assert tally["false_alarms"] == share(is_false)
    met = Counter((each.machine, each.signed) for each in signed)
    assert tally["priority_counts"] == {first: {then: met[first, then] for then in ORDER} for first in ORDER}
    assert (tally["of_signed"], tally["of_all"]) == (workload(signed), workload(ecgs))
    scores = {each["code"]: each for each in tally["priorities"] + tally["findings"]}
    for code in (*CODES, "critical", "at_least_needs_review", "at_least_abnormal"):
        pairs = [each.pair(code) for each in signed]
        known = [pair for pair in pairs if pair[1] is not None]
        expected = {
            "true_positives": pairs.count((True, True)),
            "false_negatives": pairs.count((False, True)),
            "false_positives": pairs.count((True, False)),
            "true_negatives": pairs.count((False, False)),
            "left_open": len(pairs) - len(known),
            "flagged_and_left_open": pairs.count((True, None)),
            "sensitivity": share(flagged for flagged, truth in known if truth),
            "specificity": share(not flagged for flagged, truth in known if not truth),
            "positive_predictive_value": share(truth for flagged, truth in known if flagged),
            "negative_predictive_value": share(not truth for flagged, truth in known if not flagged),
        }
        assert {name: scores[code][name] for name in expected} == expected, code
    for code in ("stemi", "af", "critical"):
        doubted = [each for each in signed if each.shows == "blank" and each.pair(code)[1]]
        assert scores[code]["not_ruled_out"] == len(doubted)


@pytest.mark.parametrize(
    ("by", "names"),
    [
        ("month", "2026-01 2026-02 2026-03 2026-04 2026-05"),
        ("source", "dicom:<CART> folder:archive folder:north upload"),
        ("sex", "female male"),
        ("age", "18-39 60-79 80+"),
        ("version", "1.9.0 1.10.0 unknown"),
    ],
)
def test_every_figure_matches_a_count_of_what_was_done(site, by, names):
    _, made, console = site
    viewer = console.with_token("viewer")
    report = viewer.get(f"{API}/agreement", params=PERIOD | {"by": by}).json()
    check(report["total"], made)
    assert [group["name"] for group in report["groups"]] == names.split()
    for group in report["groups"]:
        check(group, [each for each in made if each.groups[by] == group["name"]])
    last = report["groups"][-1]
    alone = viewer.get(f"{API}/agreement", params=PERIOD | {by: last["name"]}).json()["total"]
    assert alone["of_all"] == last["of_all"]


def test_each_count_on_the_page_leads_to_that_many_ecgs(site):
    _, made, console = site
    viewer = console.signed_in("viewer")
    page = viewer.get("/agreement", params=PERIOD | {"by": "source", "about": "stemi", "sex": "female"}).text
    links = dict(re.findall(r'href="(/agreement/ecgs[^"]*)">(\d+)<', page))
    assert len(links) > 30 and "<CART>" not in page and "&lt;CART&gt;" in page
    for link, count in list(links.items())[::3]:
        listed = viewer.get(html.unescape(link)).text
        assert listed.count('href="/ecgs/') == int(count), link

    asked = PERIOD | {"about": "stemi", "limit": 3}
    found = [viewer.get(f"{API}/agreement/ecgs", params=asked).json()]
    while found[-1]["next"]:
        found.append(viewer.get(f"{API}/agreement/ecgs", params=asked | {"before": found[-1]["next"]}).json())
    wrong = [each.id for each in made if each.statement and set(each.pair("stemi")) == {True, False}]
    assert [case["ecg_id"] for part in found for case in part["cases"]] == wrong[::-1]
    assert "Best" not in page + str(found)


def test_a_period_has_the_sites_days_and_a_wrong_question_is_refused(site):
    _, made, console = site
    viewer = console.signed_in("viewer")
    day = viewer.get(f"{API}/agreement?since=2026-02-28&until=2026-02-28").json()["total"]
    check(day, [each for each in made if each.received_at == datetime(2026, 3, 1, 2, tzinfo=UTC)])
    assert "No such ECG was received" in viewer.get("/agreement?since=&until=2020-01-01").text
    assert viewer.get("/agreement", params=PERIOD | {"about": "brugada"}).status_code == 200
    for query in ("since=2026-03-01&until=2026-02-01", "about=stemmi", "sourse=upload", "by=ward"):
        assert viewer.get(f"/agreement?{query}").status_code == 422, query


def test_postgresql_gives_the_same_figures(site, make_rig, tmp_path):
    rig, made, _ = site
    back_up(rig.gateway.database, rig.gateway.files, tmp_path / "copy")
    other = make_rig(time_zone=ZONE, database=database_table("postgresql"))
    restore(tmp_path / "copy", other.gateway.database, other.gateway.files)
    with other.gateway.database.writing() as session:
        session.connection().exec_driver_sql("DELETE FROM outcomes")
    check(Console(other).with_token("viewer").get(f"{API}/agreement", params=PERIOD).json()["total"], made)


def test_the_first_reading_is_held_against_the_signature_that_stands(desk, monkeypatch):
    monkeypatch.setattr(outcomes, "_BATCH", 1)
    viewer = Console(desk.rig).with_token("viewer")

    def counted():
        total = viewer.get(f"{API}/agreement").json()["total"]
        stemi = total["findings"][0]
        return total["signed"], total["unsigned"], stemi["false_negatives"], stemi["true_negatives"]

    desk.scan("T1", shows="sinus")
    assert not outcomes.update_outcomes(desk.gateway.database, most_batches=0)
    assert counted() == (0, 1, 0, 0)
    review.reprocess(desk.gateway, 1, hints=Hints(limb_gain_mm_mv=5), **BY_HAND)
    desk.work()
    review.confirm(desk.gateway, 1, **BY_HAND)
    assert (desk.ecg().priority, counted()) == ("critical", (1, 0, 1, 0))
    review.confirm(desk.gateway, 1, statement="No STEMI", **BY_HAND)
    assert counted() == (1, 0, 0, 1)
    assignment.assign(desk.gateway, 1, Claim(patient_id="T2"), **BY_HAND)
    assert counted() == (0, 1, 0, 0)
    assignment.withdraw(desk.gateway, 1, discard=True, **BY_HAND)
    assert counted() == (0, 0, 0, 0)


def test_the_service_counts_without_being_asked_and_notes_its_release(make_rig):
    rig = make_rig(web={"port": free_port()})
    rig.read(ecg_file("T1"))
    rig.start()
    assert until(lambda: rig.sql("SELECT software_version FROM outcomes")) == [(version("ecg-gateway"),)]
