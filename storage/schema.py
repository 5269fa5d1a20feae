"""Brings a database to this version's schema."""

import importlib
import pkgutil
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import MetaData

import storage
from storage.base import Base
from storage.database import Database


class SchemaError(Exception):
    """The database was written by a later version."""


def all_tables() -> MetaData:
    for module in pkgutil.iter_modules(storage.__path__):
        importlib.import_module(f"storage.{module.name}")
    return Base.metadata


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    return config


def upgrade(database: Database) -> None:
    """Safe to run on several nodes at once."""
    config = alembic_config()
    scripts = ScriptDirectory.from_config(config)
    with database.reading() as session:
        revision = MigrationContext.configure(session.connection()).get_current_revision()
    if revision == scripts.get_current_head():
        return
    if revision and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise SchemaError(f"the database has schema {revision}, from a later version: upgrade ecg-gateway")
    with database.writing() as session:
        config.attributes["connection"] = session.connection()
        command.upgrade(config, "head")
