import itertools

import hl7
import pytest

from gateway.config import ConfigError, parse_config
from gateway.config.route import Route
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, deliveries, review
from gateway.record.errors import RefusedError
from gateway.record.outbox.routing import unrouted_alarms
from gateway.record.receive import Arrival, receive
from gateway.runtime.installation import Gateway
from storage.states import Channel
from tests.gateway.desk import BOB, pid, raw, request

FOLDERS = [
    {"name": "north", "path": "/north", "issuer": "NORTH", "facility": "North General^1.2^ISO"},
    {"name": "south", "path": "/south", "issuer": "SOUTH"},
]
SIGNING = {"actor": "Dr Test", "comment": "Seen"}
_files = itertools.count()


class Hospitals:
    """The shared desk under other settings. Its ECGs are critical, and its blank pages need review."""

    def __init__(self, desk, monkeypatch):
        self.desk, self.gateway, self._monkeypatch = desk, desk.gateway, monkeypatch

    def configure(self, tables=(), **routes):
        destinations = [
            {"name": name, "host": "127.0.0.1", "port": 1, "routes": each} for name, each in routes.items()
        ]
        settings = self.desk.rig.tables | {"folders": FOLDERS, "hl7": {"destinations": destinations}}
        settings["identity"] = {"require_backlog_date": False}
        config = parse_config(settings | dict(tables))
        self.gateway = Gateway(config, self.desk.gateway.database, self.desk.gateway.files)
        self._monkeypatch.setattr(self.desk._dispatcher._runtime, "config", config)
        self._monkeypatch.setattr(self.desk._dispatcher._runtime, "gateway", self.gateway)

    def scan(self, origin, patient_id="1", *, channel=Channel.FOLDER, data="ecg", backlog=False, **stated):
        arrival = Arrival(channel, origin, "", [Claim("sidecar", patient_id, **stated)], backlog)
        receive(self.gateway, f"{data} r{next(_files)}".encode(), arrival)
        self.desk.work()

    def queued(self, ecg_id):
        """Each message as its destination and the status of its version."""
        rows = self.desk.sql(
            "SELECT destination, report_status FROM outbox JOIN results ON results.id = result_id"
            f" WHERE outbox.ecg_id = {ecg_id} ORDER BY outbox.id"
        )
        return " ".join(f"{destination}:{status}" for destination, status in rows)

    def alarms(self):
        with self.gateway.database.reading() as session:
            return [subject for _, subject, _ in unrouted_alarms(session)]


@pytest.fixture
def hospitals(desk, monkeypatch):
    return Hospitals(desk, monkeypatch)


def test_a_route_takes_the_sources_that_it_names_or_else_all():
    sources = [(Channel.FOLDER, "A"), (Channel.DICOM, "A"), (Channel.DICOMWEB, "A"), (Channel.UPLOAD, "A")]

    def taken(**keys):
        return [int(Route(**keys).takes_source(*each)) for each in sources]

    assert taken(priorities=["critical"]) == [1, 1, 1, 1]
    assert taken(folders=["A"], calling_ae_titles=["B"]) == [1, 0, 0, 0]
    assert taken(calling_ae_titles=["A"], uploads=True) == [0, 1, 0, 1]
    assert taken(stow_users=["A"], uploads=False) == [0, 0, 1, 0]
    assert (taken(uploads=True), taken(uploads=False)) == ([0, 0, 0, 1], [1, 1, 1, 0])


def test_each_destination_gets_what_its_routes_take(hospitals):
    hospitals.configure(
        ehr=[{"folders": ["north"]}, {"uploads": True, "issuers": ["NORTH"]}],
        cath=[{"priorities": ["critical"], "backlog": False}],
        archive=[{"backlog": True}],
    )
    hospitals.scan("north")
    hospitals.scan("north", data="blank")
    hospitals.scan("south", backlog=True)
    hospitals.scan("clerk", channel=Channel.UPLOAD, issuer="NORTH")
    hospitals.scan("clerk", channel=Channel.UPLOAD, issuer="SOUTH")
    expected = ["ehr:P cath:P", "ehr:P", "archive:P", "ehr:P cath:P", "cath:P"]
    assert [hospitals.queued(number) for number in range(1, 6)] == expected
    assert not hospitals.alarms()


def test_corrections_and_retractions_follow_the_result_and_not_the_routes(hospitals):
    hospitals.configure(
        ehr=[{"priorities": ["critical"]}], pager=[{"status": "preliminary"}], bill=[{"status": "final"}]
    )
    hospitals.scan("north")
    review.confirm(hospitals.gateway, 1, actor="Dr Test", expected_version=1)
    assert hospitals.queued(1) == "ehr:P pager:P ehr:F bill:F"
    hospitals.configure(
        ehr=[{"folders": ["south"]}], pager=[{"status": "preliminary"}], new=[{"backlog": True}]
    )
    review.confirm(hospitals.gateway, 1, expected_version=2, **SIGNING)
    assert hospitals.queued(1).endswith("bill:F ehr:C pager:C")
    assert len(hospitals.desk.sent()) == 2
    assignment.withdraw(hospitals.gateway, 1, expected_version=3, **SIGNING)
    assert hospitals.queued(1).endswith("pager:C ehr:W")


def test_a_statement_corrects_what_a_destination_was_told_and_the_signers_priority_routes(hospitals):
    hospitals.configure(pager=[{"status": "preliminary"}], cath=[{"priorities": ["critical"]}])
    for ecg_id, priority in enumerate(("routine", "critical"), 1):
        hospitals.desk.take_in(str(ecg_id), shows="sinus")
        signing = {"statement": "Sinus rhythm. Hyperacute T waves", "priority": priority}
        review.confirm(hospitals.gateway, ecg_id, actor="Dr Test", expected_version=1, **signing)
    assert [hospitals.queued(number) for number in (1, 2)] == ["pager:P pager:F", "pager:P pager:F cath:F"]


def test_an_ecg_that_no_route_takes_raises_an_alarm_until_it_is_sent_or_given_up(hospitals):
    hospitals.configure(ehr=[{"folders": ["north"], "status": "final"}])
    hospitals.scan("north", data="blank")
    for origin, backlog in (
        ("north", False),
        ("south", False),
        ("south", False),
        ("south", False),
        ("south", True),
    ):
        hospitals.scan(origin, backlog=backlog)
    assert sorted(hospitals.alarms()) == ["2", "3", "4", "5", "backlog"]
    review.confirm(hospitals.gateway, 2, expected_version=1, **SIGNING)
    assignment.withdraw(hospitals.gateway, 3, expected_version=None, **SIGNING)
    deliveries.cancel(hospitals.gateway, actor="admin", ecg_id=4)
    assert hospitals.alarms() == ["5", "backlog"]
    hospitals.configure({"alarms": {"unrouted_backlog": False}}, ehr=[{"backlog": False}])
    assert deliveries.retry(hospitals.gateway, actor="admin", ecg_id=5) == 1
    deliveries.route_again(hospitals.gateway)
    assert (hospitals.alarms(), hospitals.queued(4), hospitals.queued(5)) == ([], "", "ehr:P")


def test_one_number_at_two_hospitals_is_two_patients(hospitals):
    desk = hospitals.desk
    hospitals.configure({"dicom": {"callers": [{"ae_title": "CART", "issuer": "SOUTH"}]}}, ehr=None)
    desk.hear("ORM", pid("1^^^NORTH^MR"), request("P1", accession="A1"))
    hospitals.scan("south", "", accession="A1")
    assert desk.ecg(1).hold_code == "conflict"
    with pytest.raises(RefusedError, match="Give the issuer"):
        assignment.assign(hospitals.gateway, 1, Claim(patient_id="1"), expected_version=None, **SIGNING)
    hospitals.scan("CART", channel=Channel.DICOM)
    assert raw(desk.sent()[0], "PID", 3) == "1^^^SOUTH^MR"
    desk.hear("A04", pid("1^^^SOUTH^MR", BOB))
    desk.sent()
    hospitals.scan("north")
    hospitals.scan("north", issuer="SOUTH")
    sent = [(raw(each, "PID", 3), raw(each, "PID", 5), raw(each, "OBR", 2)) for each in desk.sent()]
    south, north = ("1^^^SOUTH^MR", "Best^Bob", ""), ("1^^^NORTH^MR", "Ames^Ann", "P1")
    assert (sent, desk.ecg(1).state) == ([north, south], "held")
    hospitals.scan("north")
    assert str(hl7.parse(desk.offer().decode()).segment("MSH")[4]) == "North General^1.2^ISO"


@pytest.mark.parametrize(
    ("routes", "words"),
    [
        ([{"folders": ["nord"]}], "'nord', which is not one of: north, south"),
        ([{"priorities": ["urgent"]}], r"^[^;]*routes\[1\].priorities\[1\][^;]*$"),
        ([], "routes: must not be an empty list"),
    ],
)
def test_a_wrong_route_stops_the_start(hospitals, routes, words):
    with pytest.raises(ConfigError, match=words):
        hospitals.configure(ehr=routes)
