import pytest
from argon2 import PasswordHasher

from gateway.console.auth import passwords
from tests.gateway.console.callers import Console


@pytest.fixture(autouse=True)
def quick_hashes(monkeypatch):
    """Still Argon2id. The real cost is checked where the `user` command is tested."""
    monkeypatch.setattr(passwords, "_hasher", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))
    passwords._decoy.cache_clear()
    yield
    passwords._decoy.cache_clear()


@pytest.fixture
def console(rig):
    return Console(rig)
