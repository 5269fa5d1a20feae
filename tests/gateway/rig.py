"""A gateway on loopback with an EHR, a PACS and a drop folder, in the test's own process."""

import json
import tempfile
import threading
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import hl7
from hl7.client import MLLPClient
from pynetdicom import AE
from sqlalchemy import select, text
from sqlalchemy.orm import selectinload

from gateway.config import parse_config
from gateway.hl7.er7 import parse
from gateway.intake.hl7.orders_and_adt import apply_message
from gateway.jobs.dispatcher import Dispatcher
from gateway.jobs.run_task import run_task
from gateway.record.receive import accept_upload
from gateway.runtime.installation import open_gateway
from gateway.runtime.node import Runtime
from gateway.service.daemon import Service
from storage.files import make_private_folder, write_durably
from storage.records import Ecg, Result
from tests.gateway.peers import Ehr, Pacs
from tests.gateway.waiting import free_port, until

PATTERN = r"^(?P<patient_id>[A-Z0-9]+)_"


class InlineWorker:
    """The real pipeline without a process of its own, which would spend seconds loading torch."""

    def __init__(self, config):
        self._config = config

    def make_ready(self, patience_s=0):
        return True

    def run(self, task, on_progress=lambda: None):
        return run_task(self._config, task, on_progress)

    def close(self):
        pass


class Rig(ExitStack):
    """Keyword arguments add to the tables of the configuration; `to_ehr`, `to_pacs` and `folder` to those."""

    def __init__(self, root, *, ehr=None, pacs=None, to_ehr=(), to_pacs=(), folder=(), **tables):
        super().__init__()
        self.root, self.drop = root, root / "drop"
        self.drop.mkdir(parents=True, exist_ok=True)
        self.ehr, self.pacs = ehr or Ehr(), pacs or Pacs()
        quick = {"scan_interval_s": 0.2, "settle_s": 0.1, "sidecar_wait_s": 0.3}
        ehr_table = {"name": "ehr", "host": "127.0.0.1", "port": self.ehr.port, **dict(to_ehr)}
        pacs_table = {
            "name": "pacs",
            "host": "127.0.0.1",
            "port": self.pacs.port,
            "ae_title": "PACS",
            **dict(to_pacs),
        }
        self.tables = {
            "data_dir": str(root / "data"),
            "folders": [{"path": str(self.drop), "filename_pattern": PATTERN, **quick, **dict(folder)}],
            "dicom": {"port": free_port(), "destinations": [pacs_table]},
            "hl7": {"listener": {"port": free_port()}, "destinations": [ehr_table]},
            "workers": {"count": 1},
            "delivery": {"retry_first_s": 0.05, "retry_max_s": 0.3},
            "limits": {"min_free_mb": 1},
        }
        for name, table in tables.items():
            self.tables[name] = merged(self.tables.get(name), table)
        self.config = parse_config(self.tables)
        if "url" not in self.tables.get("database", {}) and not self.config.data_dir.exists():
            make_private_folder(self.config.data_dir)
            write_durably(self.config.data_dir / "gateway.db", _empty_database())
        self.gateway = open_gateway(self.config)
        self.callback(self.gateway.database.close)
        self.callback(self.ehr.stop)
        self.callback(self.pacs.stop)

    def start(self, *, ehr=True, pacs=True, new_worker=InlineWorker):
        if ehr:
            self.ehr.start()
        if pacs:
            self.pacs.start()
        self.service = self.enter_context(Service(self.gateway, new_worker))
        return self

    def config_file(self, name="config.toml", **tables):
        path = self.root / name
        path.write_text(
            "\n".join(f"{key} = {_toml(value)}" for key, value in merged(self.tables, tables).items())
        )
        return path

    def upload(self, data, patient=None, name="upload.dcm"):
        return accept_upload(self.gateway, data, name, actor="tester", patient=patient)

    def work(self):
        """Without a running service: does the queued jobs."""
        dispatcher = Dispatcher(Runtime(self.gateway), "1", InlineWorker(self.config), threading.Semaphore())
        while self.sql("SELECT id FROM jobs"):
            dispatcher.step()

    def read(self, data, patient=None, name="upload.dcm"):
        """Without a running service: takes a file in and returns its first ECG."""
        item_id = self.upload(data, patient, name)
        self.work()
        return self.ecg(self.sql(f"SELECT min(id) FROM ecgs WHERE item_id = {item_id}")[0][0])

    def hear(self, message):
        """Without a running service: applies an HL7 message."""
        apply_message(self.gateway, self.config.hl7.listener, parse(message.encode()))
        self.work()

    def store(self, dataset, port=None, **options):
        entity = AE("SCANNER")
        entity.add_requested_context(dataset.SOPClassUID, dataset.file_meta.TransferSyntaxUID)
        association = entity.associate(
            "127.0.0.1", port or self.config.dicom.port, ae_title="ECGGW", **options
        )
        if not association.is_established:
            return None
        status = association.send_c_store(dataset).get("Status")
        association.release()
        return status

    def send_hl7(self, message):
        with MLLPClient("127.0.0.1", self.config.hl7.listener.port) as client:
            return hl7.parse(client.send_message(message).strip(b"\x0b\x1c\r").decode())

    def sql(self, statement):
        with self.gateway.database.reading() as session:
            return [tuple(row) for row in session.execute(text(statement))]

    def ecg(self, ecg_id=1):
        """Waits for it, and returns it with what belongs to it."""
        parts = [selectinload(part) for part in (Ecg.item, Ecg.patient, Ecg.order)]
        query = (
            select(Ecg)
            .where(Ecg.id == ecg_id)
            .options(*parts, selectinload(Ecg.results).selectinload(Result.findings))
        )

        def load():
            with self.gateway.database.reading() as session:
                return session.scalar(query)

        return until(load)

    def outbox(self, destination="ehr"):
        return self.sql(f"SELECT kind, state FROM outbox WHERE destination = '{destination}' ORDER BY id")

    def settle(self):
        """Waits until nothing is queued or on its way."""
        busy = "SELECT id FROM jobs UNION ALL SELECT id FROM outbox WHERE state IN ('pending', 'awaiting')"
        until(lambda: not self.sql(busy))


@cache
def _empty_database():
    """Copying it is quicker than running the migrations for each test."""
    with tempfile.TemporaryDirectory() as folder:
        open_gateway(parse_config({"data_dir": folder})).database.close()
        return Path(folder, "gateway.db").read_bytes()


def merged(base, extra):
    if isinstance(base, dict) and isinstance(extra, dict):
        return {**base, **{key: merged(base.get(key), value) for key, value in extra.items()}}
    return extra


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)
