"""A large site as release 1.0.0 would have left it: the rows of its fixture, copied with other numbers."""

import shutil

from alembic import command
from sqlalchemy import MetaData, create_engine, insert, select

from storage.schema import alembic_config
from tests.storage.make_fixture import FIXTURES

FIRST = 100
"""The copies are numbered from here, above the fixture's own rows."""
IS_SIGNED, HAS_ORDER, IS_PARKED = "n % 3 > 0", "n % 10 < 7", "n % 5000 = 101"
IS_READ_AGAIN = "n % 150 = 104"
"""After it was signed. The upgrade puts the signed reading back in front, as a fourth version."""
IS_RETIRED = "n % 50 = 1"
"""Such a patient was merged into the one before."""


def fill(database, root, ecgs):
    """The ECG numbered `n` came with the ID of the patient `named`, and is in the chart `chart`."""
    shutil.unpack_archive(FIXTURES / "1.0.0.zip", root / "fixture")
    shutil.move(root / "fixture/data/files", root / "data/files")
    with database.writing() as session:
        connection, config, tables = session.connection(), alembic_config(), MetaData()
        config.attributes["connection"] = connection
        command.upgrade(config, "0002")
        tables.reflect(connection)
        _load_fixture(connection, tables, root / "fixture/data/gateway.db")
        patients = max(2, ecgs * 2 // 5)
        run(
            connection,
            f"CREATE TABLE numbers AS WITH RECURSIVE counted (n) AS (SELECT {FIRST} UNION ALL"
            f" SELECT n + 1 FROM counted WHERE n + 1 < {FIRST + ecgs})"
            " SELECT n, named, CASE WHEN named % 50 = 1 THEN named - 1 ELSE named END AS chart"
            f" FROM (SELECT n, {FIRST} + n * 7 % {patients} AS named FROM counted) AS pairs",
        )
        _multiply(connection, tables, patients)
        if not database.is_sqlite:
            for table in (each for each in tables.sorted_tables if "id" in each.c):
                sequence = f"pg_get_serial_sequence('{table.name}', 'id')"
                run(connection, f"SELECT setval({sequence}, max(id)) FROM {table.name}")
            run(connection, "ANALYZE")
    return tables


def run(connection, statement):
    return connection.exec_driver_sql(statement, execution_options={"no_parameters": True})


def _load_fixture(connection, tables, path):
    source, written = create_engine(f"sqlite:///{path}"), MetaData()
    written.reflect(source)
    with source.connect() as old:
        for table in (each for each in tables.sorted_tables if each.name != "alembic_version"):
            for row in old.execute(select(written.tables[table.name])).mappings():
                connection.execute(
                    insert(table), {name: value for name, value in row.items() if value is not None}
                )
    source.dispose()


def _multiply(connection, tables, patients):
    def copy(table, where, **changes):
        names = tables.tables[table].c.keys()
        values = ", ".join(changes.get(name, f"old.{name}") for name in names)
        source = f"FROM numbers CROSS JOIN {table} AS old WHERE {where} ORDER BY n"
        run(connection, f"INSERT INTO {table} ({', '.join(names)}) SELECT {values} {source}")

    def json_with(column, **texts):
        text = f"CAST({column} AS TEXT)"
        for old, new in texts.items():
            text = f"""replace({text}, '"{old}"', '"' || {new} || '"')"""
        return text if connection.dialect.name == "sqlite" else f"CAST({text} AS JSON)"

    def if_ordered(value, otherwise="''"):
        return f"CASE WHEN {HAS_ORDER} THEN {value} ELSE {otherwise} END"

    claims, study = json_with("claims", T1="'M' || named"), "'2.999.' || n"
    placer, accession, report = if_ordered("'P' || n"), if_ordered("'A' || n"), "'F' || n"
    addressee = {"T1": "'M' || named", "P1": placer, "A1": accession, "FP1": report}
    addressee[connection.scalar(select(tables.tables["ecgs"].c.study_uid).order_by("id"))] = study
    copy(
        "patients",
        f"old.id = 1 AND n < {FIRST + patients}",
        id="n",
        identifier="'M' || n",
        merged_into_id=f"CASE WHEN {IS_RETIRED} THEN n - 1 END",
    )
    copy(
        "orders",
        f"old.id = 1 AND {HAS_ORDER}",
        id="n",
        patient_id="chart",
        placer_number=placer,
        filler_number=report,
        accession=accession,
        details=json_with("details", P1=placer, FP1=report),
    )
    copy("items", "old.id = 1", id="n", fingerprint="fingerprint || n", claims=claims)
    copy(
        "ecgs",
        "old.id = 1",
        id="n",
        item_id="n",
        content_hash="content_hash || n",
        claims=claims,
        patient_id="chart",
        order_id=if_ordered("n", "NULL"),
        claimed_patient_id="'M' || named",
        accession=accession,
        placer_number=placer,
        report_number=report,
        study_uid=study,
        version=f"CASE WHEN {IS_READ_AGAIN} THEN 3 WHEN {IS_SIGNED} THEN 2 ELSE 1 END",
        report_status=f"CASE WHEN {IS_SIGNED} AND NOT {IS_READ_AGAIN} THEN 'F' ELSE 'P' END",
    )
    # The fixture's results 1 and 2 are a machine's and its signed version.
    versions = f"(old.{{0}} = 1 OR old.{{0}} = 2 AND {IS_SIGNED})".format
    copy(
        "results",
        versions("id"),
        id="3 * n + old.id",
        ecg_id="n",
        addressee=json_with("addressee", **addressee),
    )
    for table in ("findings", "lead_measurements"):
        copy(table, versions("result_id"), id="50 * n + old.id", result_id="3 * n + result_id")
    copy(
        "results",
        f"old.id = 3 * n + 1 AND {IS_READ_AGAIN}",
        id="old.id + 2",
        version="3",
        change="'reprocessed'",
    )
    for table in ("findings", "lead_measurements"):
        copy(table, f"result_id = 1 AND {IS_READ_AGAIN}", id="50 * n + 30 + old.id", result_id="3 * n + 3")
    copy(
        "outbox",
        versions("result_id"),
        id="4 * n + old.id",
        ecg_id="n",
        result_id="3 * n + result_id",
        message_id="message_id || n",
        state=f"CASE WHEN {IS_PARKED} THEN state ELSE 'delivered' END",
    )
    copy("audit", "old.ecg_id = 1", id="20 * n + old.id", item_id="item_id * n", ecg_id="n")
