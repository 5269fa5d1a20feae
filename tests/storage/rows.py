"""Rows for tests in which most columns do not matter."""

from storage.base import EnumText, now


def blanks(table):
    """A value for each column that must have one."""
    of_type = {"TEXT": "", "JSON": [], "BOOLEAN": False, "BIGINT": 0, "DATETIME": now()}
    columns = table.__table__.columns
    return {
        each.name: next(iter(each.type.members))
        if isinstance(each.type, EnumText)
        else of_type[str(each.type)]
        for each in columns
        if not (each.nullable or each.primary_key or each.default)
    }


def row(table, **values):
    return table(**blanks(table) | values)
