"""A PostgreSQL server of the tests' own, from Debian's package."""

import atexit
import itertools
import os
import shutil
import subprocess
import tempfile
from contextlib import closing
from functools import cache, cached_property
from pathlib import Path

import psycopg

from storage.database import Database
from storage.schema import upgrade
from tests.gateway.waiting import free_port
from tests.support import missing


class Postgres:
    def __init__(self):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        self._programs = found[-1].parent if found else missing("PostgreSQL is not installed; see .ci/run")
        # It refuses to run as root, and its own user cannot enter pytest's folders.
        self._user = "postgres" if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="ecg-gateway-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)
        self._numbers = itertools.count()
        self.port = free_port()
        self._run("initdb", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C", "--no-sync")
        atexit.register(self._remove)
        self.start()

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "--log", self._folder / "log", "--options", options)

    def stop(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def new_database(self, template="template1"):
        server, name = f"postgresql://test@127.0.0.1:{self.port}", f"test{next(self._numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return f"{server}/{name}"

    @cached_property
    def migrated(self):
        """The name of a database to copy, which is quicker than running the migrations for each test."""
        url = self.new_database()
        with closing(Database(url)) as database:
            upgrade(database)
        return url.rpartition("/")[2]

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, stdout=subprocess.DEVNULL)

    def _remove(self):
        if (self._folder / "data" / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self._folder)


@cache
def postgres():
    return Postgres()


def database_table(kind, *, with_tables=True):
    """The `[database]` table for a new database of that kind."""
    if kind != "postgresql":
        return {}
    server = postgres()
    return {"url": server.new_database(server.migrated) if with_tables else server.new_database()}
