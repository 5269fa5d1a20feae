"""Labelled recordings, listed in a table with the columns file, split, age, sex and one for each finding."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from pipeline.datasets.conditions import conditions_of
from pipeline.datasets.tables import TableError, label, number, read_table
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.recording import Recording, Sex
from pipeline.sources import read_source
from pipeline.vocabulary import FINDINGS

LABEL_COLUMNS = (*FINDINGS, "normal", "conditions", "rhythm")
SEXES: dict[str, Sex] = {"m": "male", "male": "male", "f": "female", "female": "female"}


@dataclass(frozen=True)
class Record:
    path: Path
    patient: str
    labels: Mapping[str, bool | None]
    """One for each name in FINDINGS; None where it is not known."""
    age_years: float | None = None
    sex: Sex | None = None
    conditions: Mapping[str, bool] = field(default_factory=dict)
    """By statement code, with `normal` and `ordinary`. What is not known is left out."""

    @property
    def name(self) -> str:
        return self.path.stem

    def load(self) -> Recording:
        """The table's age and sex go before those in the file."""
        try:
            recording = next(read_source(self.path, Limits()), None)
        except UnreadableError as error:
            raise TableError(f"{self.path}: {error}") from error
        if not isinstance(recording, Recording):
            raise TableError(f"{self.path} is not a WFDB record or a DICOM waveform")
        age_years = recording.age_years if self.age_years is None else self.age_years
        return replace(recording, age_years=age_years, sex=self.sex or recording.sex)


def read_records(table: Path, split: str | None) -> list[Record]:
    """The records of one split. A table with no split column, or a split of None, gives them all."""
    rows = read_table(table)
    chosen = [row for row in rows if split is None or row.get("split", split).lower() == split.lower()]
    if not chosen:
        raise TableError(f"{table.name} lists no records" + (f" whose split is {split!r}" if rows else ""))
    if not any(column in chosen[0] for column in LABEL_COLUMNS):
        raise TableError(f"{table.name} has none of the label columns {', '.join(LABEL_COLUMNS)}")
    return [_record(table, row) for row in chosen]


def _record(table: Path, row: dict[str, str]) -> Record:
    if not row["file"]:
        raise TableError(f"{table.name} has a row with no file")
    path = table.parent / row["file"].replace("\\", "/")
    if not path.is_file():
        path = path.with_name(f"{path.name}.hea")
    if not path.is_file():
        raise TableError(f"{table.name} lists {row['file']}, which is not in {table.parent}")
    labels = {finding: label(row, finding) for finding in FINDINGS}
    sex = SEXES.get(row.get("sex", "").lower())
    return Record(
        path, row.get("patient") or row["file"], labels, number(row, "age"), sex, conditions_of(row)
    )
