import pytest

from tests.gateway.fixtures import make_rig, rig
from tests.storage.postgres import database_table

__all__ = ["make_rig", "rig"]


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def either_database(request):
    """Without tables, since the migrations are tested here."""
    return database_table(request.param, with_tables=False)
