"""A small hospital that knows the truth. It shares no code with the gateway."""

from dataclasses import dataclass, field


@dataclass(eq=False)
class Folder:
    """One person's records under one ID."""

    number: str
    person: str
    merged_into: "Folder | None" = None
    is_announced: bool = False
    visit: str = ""

    @property
    def chart(self):
        return self.merged_into.chart if self.merged_into else self

    def leads_through(self, other):
        return self is other or bool(self.merged_into and self.merged_into.leads_through(other))


@dataclass(eq=False)
class Order:
    folder: Folder
    is_ecg: bool
    is_cancelled: bool = False


@dataclass(eq=False)
class Scan:
    folder: Folder | None
    """Whose label it bears, or to whom a person gave it."""
    accession: str
    is_blank: bool
    own_order: str = ""
    """The accession that it bore before a person decided."""
    is_withdrawn: bool = False
    was_offered: bool = False
    statement: str = ""
    """What a doctor last signed."""
    paper: str = ""
    """What the page shows to the machine."""
    is_half_gain: bool = False
    """A person has had it read at half gain, at which it shows a STEMI."""
    signed_stemi: bool = False
    date: int | None = None
    """The POSIX time that a person gave it."""
    is_old: bool = False
    """That time is years ago."""
    corrections: int = 0
    """How often a person has given it a patient or an older trace."""
    departures: int = 0
    """How often it has left a chart, its place in one, or been in doubt there."""
    may_be_absent: bool = False
    """It repeats another, was lost with the database, or went to an EHR that is gone."""
    is_lost: bool = False
    stat_in: Folder | None = None
    """The chart that has had its STEMI as STAT."""

    @property
    def has_stemi(self):
        return self.signed_stemi if self.statement else self.is_half_gain or "stemi" in self.paper


@dataclass(eq=False)
class Report:
    """What stands in the EHR."""

    ecg: int
    folder: Folder
    order: str
    visit: str
    is_final: bool
    statement: str
    prior: int | None
    date: int
    has_stemi: bool
    priority: str
    changes: list
    is_stat: bool
    beside: object = None
    """What a person had done to it, and how its prior stood, when it came."""

    @property
    def meaning(self):
        """What a clinician would act on. Beside a STEMI, a change since the prior adds nothing."""
        changes = [] if self.has_stemi else self.changes
        reading = (self.is_final, self.statement, self.has_stemi, self.priority, changes)
        return self.folder.chart, self.order, self.visit, self.date, reading


@dataclass(eq=False)
class Waveform:
    """What lies in the PACS."""

    ecg: int
    folder: Folder
    study: str
    date: int
    has_stemi: bool


@dataclass
class Hospital:
    folders: dict[str, Folder] = field(default_factory=dict)
    """Who has each ID now."""
    orders: dict[str, Order] = field(default_factory=dict)
    visits: dict[str, Folder] = field(default_factory=dict)
    scans: dict[int, Scan] = field(default_factory=dict)
    reports: dict[str, Report] = field(default_factory=dict)
    former_ehrs: list[dict[str, Report]] = field(default_factory=list)
    waveforms: dict[str, Waveform] = field(default_factory=dict)
    study_dates: dict[str, int] = field(default_factory=dict)
    people: int = 0

    def folder(self, number):
        return self.folders.get(number) or self.issue(number)

    def issue(self, number):
        self.people += 1
        self.folders[number] = Folder(
            number, f"Family{self.people}^Given{self.people}||{1930 + self.people}0101|F"
        )
        return self.folders[number]

    def merge(self, retired, surviving):
        if surviving.leads_through(retired):
            surviving.merged_into = None
        retired.merged_into = surviving

    def owner(self, scan):
        """The chart that an ECG belongs in; None if its label and its order disagree, or say nothing."""
        order = self.orders.get(scan.accession)
        if order and order.is_cancelled:
            order = None
        charts = {folder.chart for folder in (scan.folder, order and order.folder) if folder}
        return charts.pop() if len(charts) == 1 else None

    def fault_of(self, report):
        """What is wrong with a report as things stand, if anything."""
        scan = self.scans[report.ecg]
        chart = report.folder.chart
        order = self.orders.get(report.order)
        if scan.is_withdrawn:
            return "withdrawn"
        if chart is not self.owner(scan):
            return "wrong patient"
        if order and (
            order.folder.chart is not chart
            or not (order.is_ecg or report.order in (scan.accession, scan.own_order))
        ):
            return "wrong order"
        if report.visit and self.visits[report.visit].chart is not chart:
            return "wrong visit"
        if scan.is_old and (report.order or report.visit):
            return "wrong order or visit for its date"
        prior = self.scans.get(report.prior)
        if prior and (prior.is_withdrawn or self.owner(prior) is not chart):
            return "wrong prior"
        return None

    def is_outdated(self, copy):
        """Whether a report or a waveform lacks the ECG's present date or finding."""
        scan = self.scans[copy.ecg]
        return scan.date not in (None, copy.date) or scan.has_stemi != copy.has_stemi
