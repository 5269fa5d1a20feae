"""Fixtures for the tests of the service, the storage and the whole."""

from contextlib import ExitStack

import pytest

from tests.storage.postgres import database_table


@pytest.fixture
def make_rig(tmp_path):
    from tests.gateway.rig import Rig

    with ExitStack() as rigs:
        yield lambda name="", **tables: rigs.enter_context(Rig(tmp_path / name, **tables))


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture(params=["sqlite", "postgresql"])
def either_database(request):
    return database_table(request.param)
