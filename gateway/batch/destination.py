"""The output folder of a run, plain or de-identified, and what is written when the run ends."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gateway.batch.ledger import Ledger
from gateway.batch.run import Deidentify
from gateway.batch.summary import SUMMARY_FILE, write_summary
from gateway.research.errors import DeidentificationError
from gateway.research.folder import hide_times, marked_folder_around


@dataclass(frozen=True)
class Destination:
    ledger: Ledger
    own_paths: tuple[Path, ...]
    """They may lie among the inputs."""
    write_tables: Callable[[], None]
    deidentify: Deidentify | None = None
    advice: str = ""


@contextmanager
def plain_destination(out: Path) -> Iterator[Destination]:
    if marked := marked_folder_around(out):
        raise DeidentificationError(f"{marked} is de-identified; give --deidentify, or choose another folder")
    out.mkdir(parents=True, exist_ok=True)
    with closing(Ledger(out)) as ledger:
        yield Destination(ledger, (out,), lambda: write_summary(out, ledger.rows()))


@contextmanager
def deidentified_destination(out: Path, key_file: Path) -> Iterator[Destination]:
    from gateway.batch.deidentify import deidentified
    from gateway.research.pseudonyms import open_pseudonyms

    with (
        open_pseudonyms(key_file, out) as (pseudonyms, mark),
        closing(Ledger(out, pseudonyms.state / f"progress-{mark.folder_id}.sqlite")) as ledger,
    ):

        def write_tables() -> None:
            pseudonyms.write_table()
            write_summary(out, ledger.rows_by_patient())
            hide_times([out / SUMMARY_FILE, out])

        own_paths = (out, key_file, pseudonyms.table, pseudonyms.state)
        yield Destination(
            ledger, own_paths, write_tables, partial(deidentified, pseudonyms), pseudonyms.advice
        )
