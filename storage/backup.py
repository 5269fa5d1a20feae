"""Backups. One is a folder with a SQLite file and a file store, whichever database it came from."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection, Executable, Table, func, insert, select, text, union, update

from storage.base import now
from storage.contents import ItemPage, LeftOutFile
from storage.database import Database
from storage.files import FileStore, make_private_folder, sync_folder, write_durably
from storage.jobs import Job
from storage.journal import Component
from storage.outbox import Message
from storage.records import Ecg, Item, Result
from storage.register import Order
from storage.schema import all_tables, upgrade

DATABASE_FILE = "gateway.db"
FILES_FOLDER = "files"
_ROWS_AT_A_TIME = 2000
_JOURNAL = ("audit", "alarms")
_NUMBERING_BEGAN = datetime(2026, 1, 1, tzinfo=UTC)
_MOST_ECGS_A_SECOND = 20
"""Averaged over the time between two restores."""


class BackupError(Exception):
    """The message says what is wrong, and what to do."""


def back_up(database: Database, files: FileStore, folder: Path) -> tuple[int, list[str]]:
    """Safe while the service runs. Returns the number of items, and the missing or damaged files."""
    if folder.exists() and any(folder.iterdir()):
        raise BackupError(f"{folder} is not empty. Name a new folder for each backup.")
    make_private_folder(folder)
    # It gets its name last, so that a backup that was cut short cannot be restored.
    unfinished = folder / f"{DATABASE_FILE}.unfinished"
    with closing(Database(f"sqlite:///{unfinished}")) as copy:
        upgrade(copy)
        with database.engine.connect() as source, copy.writing() as session:
            if not database.is_sqlite:
                source.execution_options(isolation_level="REPEATABLE READ")
                source.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))
            _copy_rows(source, session.connection())
        count = _count_items(copy)
        lacking = _copy_files(copy, files, FileStore(folder / FILES_FOLDER))
    unfinished.rename(folder / DATABASE_FILE)
    sync_folder(folder)
    return count, lacking


def restore(folder: Path, database: Database, files: FileStore) -> tuple[int, list[str]]:
    """Fills an empty installation, on either database. Returns what `back_up` does."""
    if not (folder / DATABASE_FILE).is_file():
        raise BackupError(f"{folder} is not a finished backup: it has no {DATABASE_FILE}.")
    with database.reading() as session:
        # Looking at an empty installation is audited, and does not make it used.
        record = (table for table in _tables() if table.name not in _JOURNAL)
        if used := [table.name for table in record if session.execute(select(table).limit(1)).first()]:
            raise BackupError(
                f"The database already holds {used[0]}. Restore into a new data_dir or an empty database."
            )
    with tempfile.TemporaryDirectory(dir=files.root.parent) as scratch:
        # The backup may be of an older schema, and is never changed itself.
        path = shutil.copyfile(folder / DATABASE_FILE, Path(scratch) / DATABASE_FILE)
        with closing(Database(f"sqlite:///{path}")) as copy:
            upgrade(copy)
            lacking = _copy_files(copy, FileStore(folder / FILES_FOLDER), files)
            with copy.engine.connect() as source, database.writing() as session:
                for name in _JOURNAL:
                    session.execute(all_tables().tables[name].delete())
                _copy_rows(source, session.connection())
                _skip_lost_numbers(session.connection())
    return _count_items(database), lacking


def _skip_lost_numbers(target: Connection) -> None:
    """ECGs that came after the backup have left links and reports in the EHR, under numbers that it lacks.

    So new ECGs are numbered from the clock, which has outrun every earlier count, and a report takes no
    filler number that a lost one may have had.
    """
    by_the_clock = int((now() - _NUMBERING_BEGAN).total_seconds() * _MOST_ECGS_A_SECOND)
    last = max(target.scalar(select(func.max(Ecg.id))) or 0, by_the_clock, 1)
    if target.dialect.name == "postgresql":
        target.execute(select(func.setval(func.pg_get_serial_sequence("ecgs", "id"), last)))
    else:
        target.execute(text("DELETE FROM sqlite_sequence WHERE name = 'ecgs'"))
        target.execute(text("INSERT INTO sqlite_sequence VALUES ('ecgs', :last)"), {"last": last})
    target.execute(update(Order).where(Order.filler_number != "").values(filler_used=True))


def _tables() -> list[Table]:
    return [table for table in all_tables().sorted_tables if table is not Component.__table__]


def _count_items(database: Database) -> int:
    with database.reading() as session:
        return session.scalar(select(func.count(Item.id))) or 0


def _copy_rows(source: Connection, target: Connection) -> None:
    for table in _tables():
        # A row may point to a later one of its own table, so those columns are filled in afterwards.
        inward = [key.parent for key in table.foreign_keys if key.column.table is table]
        blank = {
            column.name: None
            for column in table.columns
            if column in inward or column.name.startswith("lease")
        }
        rows = source.execute(select(table), execution_options={"yield_per": _ROWS_AT_A_TIME})
        for part in rows.mappings().partitions(_ROWS_AT_A_TIME):
            target.execute(insert(table), [{**row, **blank} for row in part])
        for column in inward:
            for row_id, value in source.execute(select(table.c.id, column).where(column.is_not(None))).all():
                target.execute(update(table).where(table.c.id == row_id).values({column: value}))
        if target.dialect.name == "postgresql" and (counter := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, counter.name)
            target.execute(select(func.setval(sequence, func.coalesce(func.max(counter), 0) + 1, False)))


def _copy_files(database: Database, source: FileStore, target: FileStore) -> list[str]:
    lacking = []
    for key in _file_keys(database):
        _, original_sha256, name = key.split("/")
        data = source.read(key) if source.path(key).is_file() else None
        if data is None or hashlib.sha256(data).hexdigest() != (
            original_sha256 if name == "original" else name
        ):
            lacking.append(key)
        if data is not None:
            make_private_folder(target.path(key).parent)
            write_durably(target.path(key), data)
    return lacking


def _file_keys(database: Database) -> Iterator[str]:
    with database.reading() as session:
        stored: Executable = union(
            select(Item.file_key),
            select(Result.bundle_key),
            select(Message.payload_key),
            select(ItemPage.thumbnail_key),
            select(LeftOutFile.file_key),
        )
        yield from filter(None, session.scalars(stored))
        yield from filter(
            None, (options.get("bundle_key") for options in session.scalars(select(Job.options)))
        )
