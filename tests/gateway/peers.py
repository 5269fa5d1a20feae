"""An EHR and a PACS on loopback that keep what they are sent, and misbehave on request."""

import asyncio
import threading

import hl7
import hl7.mllp
from pynetdicom import AE, AllStoragePresentationContexts, evt
from pynetdicom.sop_class import Verification

from tests.gateway.waiting import free_port, until


def field(message, path):
    """An unescaped value such as PID.F5.R1.C1, or "" if the message has none there."""
    try:
        return message[path]
    except (IndexError, KeyError):
        return ""


def patient_id(message):
    return field(message, "PID.F3.R1.C1")


def observations(message):
    """Each OBX as (type, code, value, flag, status), with the value's first component unescaped."""
    numbers = range(1, len(message.segments("OBX")) + 1)
    return [tuple(field(message, f"OBX{n}.F{f}.R1.C1") for f in (2, 3, 5, 8, 11)) for n in numbers]


def text_of(message):
    return "\n".join(value for kind, _, value, _, _ in observations(message) if kind == "TX")


def ack(code, message_id, text=""):
    return f"MSH|^~\\&|EHR||ECGGW||20260101000000||ACK|A1|P|2.5.1\rMSA|{code}|{message_id}|{text}\r"


class Ehr:
    """python-hl7's server. `answer` gives an MSA-1 code, several, or late, wrong, garbled or hang_up."""

    def __init__(self, answer=lambda message: "AA", tls=None, encoding="utf-8"):
        self.answer, self.port, self.late_s = answer, free_port(), 1.0
        self.raw, self.messages, self.accepted = [], [], []
        self._tls, self._encoding, self._writers, self._server = tls, encoding, set(), None

    def start(self):
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._run, args=(self._loop,), daemon=True).start()
        server = hl7.mllp.start_hl7_server(self._serve, "127.0.0.1", self.port, limit=2**24, ssl=self._tls)
        self._server = asyncio.run_coroutine_threadsafe(server, self._loop).result()
        return self

    def stop(self):
        async def close():
            self._server.close()
            for writer in self._writers:
                writer.transport.abort()

        if self._server:
            asyncio.run_coroutine_threadsafe(close(), self._loop).result()
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._server = None

    @staticmethod
    def _run(loop):
        """A loop left open keeps three descriptors, and pynetdicom fails once their numbers pass 1,023."""
        with asyncio.Runner(loop_factory=lambda: loop):
            loop.run_forever()

    def wait(self, count=1):
        until(lambda: len(self.accepted) >= count)
        return self.accepted[count - 1]

    def of(self, identifier):
        return [message for message in self.accepted if patient_id(message) == identifier]

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        try:
            while True:
                block = await reader.readblock()
                message = hl7.parse(block.decode(self._encoding))
                self.raw.append(block)
                self.messages.append(message)
                answer, message_id = self.answer(message), field(message, "MSH.F10")
                if answer == "hang_up":
                    break
                if answer == "late":
                    await asyncio.sleep(self.late_s)
                special = {"late": ack("AA", message_id), "wrong": ack("AA", "OTHER"), "garbled": "hello"}
                for code in answer.split():
                    writer.writeblock(special.get(code, ack(code, message_id, "Test Ann unknown")).encode())
                if answer.split()[-1] in ("AA", "CA"):
                    self.accepted.append(message)
        except (asyncio.IncompleteReadError, OSError):
            pass
        finally:
            self._writers.discard(writer)
            writer.close()


class Pacs:
    def __init__(self, answer=lambda dataset: 0, tls=None, contexts=AllStoragePresentationContexts):
        self.answer, self.port, self.stored, self.offered = answer, free_port(), [], []
        self._tls, self.entity = tls, AE("PACS")
        self.entity.supported_contexts = contexts
        self.entity.add_supported_context(Verification)
        self.handlers = [(evt.EVT_C_STORE, self._store)]

    def start(self):
        address = ("127.0.0.1", self.port)
        self.entity.start_server(address, block=False, ssl_context=self._tls, evt_handlers=self.handlers)
        return self

    def stop(self):
        self.entity.shutdown()

    def wait(self, count=1):
        until(lambda: len(self.stored) >= count)
        return self.stored[count - 1]

    def _store(self, event):
        dataset = event.dataset
        dataset.file_meta = event.file_meta
        self.offered.append(event.encoded_dataset(include_meta=False))
        status = self.answer(dataset)
        if status == 0 or status >> 12 == 0xB:
            self.stored.append(dataset)
        return status
