"""What every part of the gateway works with."""

from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from gateway.config import Config
from storage.database import UNAVAILABLE, Database
from storage.files import FileStore, make_private_folder
from storage.schema import upgrade

SYSTEM = "ecg-gateway"
"""The actor of whatever no person asked for."""
STORAGE_TROUBLE = (OSError, *UNAVAILABLE)
"""The disk or the database fails just now. Nothing was acknowledged, so the work can be tried again."""


@dataclass(frozen=True)
class Gateway:
    config: Config
    database: Database
    files: FileStore


def open_gateway(config: Config) -> Gateway:
    """Makes the database and file store if they are new, and migrates them if they are old."""
    make_private_folder(config.data_dir)
    database = Database(config.database_url(), config.database_password())
    upgrade(database)
    return Gateway(config, database, FileStore(config.data_dir / "files"))


@cache
def software_version() -> str:
    return version("ecg-gateway")
