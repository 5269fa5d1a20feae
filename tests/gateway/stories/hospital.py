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


@dataclass
class Hospital:
    folders: dict[str, Folder] = field(default_factory=dict)
    """Who has each ID now."""
    orders: dict[str, Order] = field(default_factory=dict)
    visits: dict[str, Folder] = field(default_factory=dict)
    scans: dict[int, Scan] = field(default_factory=dict)
    reports: dict[str, Report] = field(default_factory=dict)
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
        scan, chart, order = self.scans[report.ecg], report.folder.chart, self.orders.get(report.order)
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
        prior = self.scans.get(report.prior)
        if prior and (prior.is_withdrawn or self.owner(prior) is not chart):
            return "wrong prior"
        return None
