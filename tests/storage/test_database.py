import hashlib
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from unittest.mock import Mock

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import func, insert, select, text, update

from storage.base import now
from storage.database import Database
from storage.files import FileStore
from storage.jobs import Job, lease_job
from storage.queues import release_node, renew_leases
from storage.records import Item
from storage.schema import SchemaError, all_tables, upgrade


@pytest.fixture
def empty(either_database, tmp_path):
    database = Database(either_database.get("url", f"sqlite:///{tmp_path}/test.db"))
    yield database
    database.close()


@pytest.fixture
def database(empty):
    upgrade(empty)
    return empty


def add_jobs(database, *ranks):
    details = {
        "channel": "upload",
        "origin": "",
        "sha256": "",
        "size_bytes": 0,
        "fingerprint": "",
        "claims": [],
    }
    with database.writing() as session:
        session.add(Item(id=1, **details, backlog=False, method="default", shared_identity=True))
        session.execute(
            insert(Job), [{"kind": "analyze", "rank": rank, "item_id": 1, "actor": ""} for rank in ranks]
        )


def test_the_migrations_give_the_declared_tables(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), all_tables()) == []


def test_a_database_from_a_later_version_is_left_alone(database):
    with database.writing() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(SchemaError, match="later version"):
        upgrade(database)


def test_no_job_is_leased_twice(database):
    add_jobs(database, *[1] * 40)
    nodes = [Database(database.engine.url.render_as_string(hide_password=False)) for _ in range(4)]

    def drain(node):
        return [job.id for job in iter(lambda: lease_job(node, "n", 600, backlog=True), None)]

    with ThreadPoolExecutor(len(nodes)) as pool:
        assert sorted(number for taken in pool.map(drain, nodes) for number in taken) == list(range(1, 41))
    for node in nodes:
        node.close()


@pytest.mark.parametrize("either_database", ["postgresql"], indirect=True)
def test_a_row_that_another_node_has_locked_is_skipped(database):
    add_jobs(database, 1, 1)
    with database.bookkeeping() as session:
        session.get(Job, 1, with_for_update=True)
        assert lease_job(database, "n", 600, backlog=True).id == 2


def test_a_lease_runs_out_unless_renewed_and_is_freed_by_its_own_node_only(database):
    add_jobs(database, 100, 5)
    first = lease_job(database, "a_", -1, backlog=True)
    second = lease_job(database, "ab", -1, backlog=True)
    assert (first.id, second.id, second.attempts) == (2, 2, 2)
    renew_leases(database, [second.lease], 600)
    release_node(database, "a_")
    assert lease_job(database, "c", 600, backlog=False) is None
    release_node(database, "ab")
    with database.bookkeeping() as session:
        session.execute(update(Job).values(due_at=now() + timedelta(hours=1)).where(Job.id == 1))
    assert (lease_job(database, "c", 600, backlog=True).id, lease_job(database, "c", 600, backlog=True)) == (
        2,
        None,
    )


def test_a_failed_transaction_leaves_nothing_and_times_come_back_as_utc(database):
    add_jobs(database, 1)
    with pytest.raises(ZeroDivisionError), database.writing() as session:
        session.execute(text("DELETE FROM items"))
        raise ZeroDivisionError
    with database.reading() as session:
        assert session.scalar(select(func.count(Job.id))) == 1
        assert timedelta(0) <= now() - session.get(Job, 1).created_at < timedelta(minutes=5)


def test_the_file_store_leaves_no_part_of_a_file_and_never_remakes_its_root(tmp_path, monkeypatch):
    files, sha256 = FileStore(tmp_path / "files"), hashlib.sha256(b"scan").hexdigest()
    keys = files.put_original(sha256, b"scan"), files.put_derived(sha256, b"result")
    assert [files.read(key) for key in keys] == [b"scan", b"result"]
    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr("os.fsync", Mock(side_effect=OSError))
        files.put_derived(sha256, b"more")
    assert len(list(files.path(keys[0]).parent.iterdir())) == 2
    files.root.rename(tmp_path / "unmounted")
    with pytest.raises(FileNotFoundError):
        files.put_original(sha256, b"scan")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_what_root_writes_belongs_to_the_owner_of_the_data_folder(tmp_path):
    os.chown(tmp_path, 4711, 4711)
    database = Database(f"sqlite:///{tmp_path}/test.db")
    upgrade(database)
    FileStore(tmp_path / "files").put_original("abcdef", b"scan")
    assert {path.stat().st_uid for path in tmp_path.rglob("*")} == {4711}
    database.close()
