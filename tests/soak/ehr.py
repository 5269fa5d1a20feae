"""An EHR that notes each result in the ledger, and now and then acknowledges badly."""

import hashlib
import random
import socket
import threading
import time
from collections import Counter
from contextlib import suppress

from tests.gateway.peers import ack
from tests.gateway.waiting import free_port
from tests.soak.ledger import Oru, prior_in

TIMEOUT_S = 3
"""How long the gateway is told to wait for an answer."""
_BAD_ANSWERS = {"AE": 3, "AR": 6, "wrong ID": 4, "garbled": 4, "twice": 4, "hang up": 4, "late": 1}


def frames(connection):
    pending = b""
    while data := connection.recv(65536):
        *whole, pending = (pending + data).split(b"\x1c\r")
        yield from (each.removeprefix(b"\x0b") for each in whole)


def framed(text):
    return b"\x0b" + text.encode() + b"\x1c\r"


class Ehr:
    def __init__(self, seed, bad_share):
        self.port, self.bad_share = free_port(), bad_share
        self.orus, self.heard_of, self.answers = [], set(), Counter()
        self._chance, self._sockets = random.Random(seed), set()

    def start(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        self._sockets.add(listener)
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def stop(self):
        for each in self._sockets.copy():
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener):
        with listener, suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=listener.accept()[:1], daemon=True).start()
        self._sockets.discard(listener)

    def _serve(self, connection):
        self._sockets.add(connection)
        with connection, suppress(OSError):
            for message in frames(connection):
                answer = self._choose_answer()
                oru = _read(message, is_filed=answer not in ("AE", "AR"))
                self.orus.append(oru)
                self.heard_of.add(oru.recorded_at)
                if answer == "hang up":
                    break
                if answer == "late":
                    time.sleep(TIMEOUT_S + 0.5)
                code = answer if answer in ("AE", "AR") else "AA"
                text = ack(code, "OTHER" if answer == "wrong ID" else oru.message_id, oru.family_name)
                connection.sendall(framed("?" if answer == "garbled" else text) * (1 + (answer == "twice")))
        self._sockets.discard(connection)

    def _choose_answer(self):
        is_bad = self._chance.random() < self.bad_share
        answer = self._chance.choices(list(_BAD_ANSWERS), _BAD_ANSWERS.values())[0] if is_bad else "AA"
        self.answers[answer] += 1
        return answer


def _read(message, is_filed):
    segments = [line.split("|") for line in message.decode().split("\r")]

    def value(name, number):
        fields = next(each for each in segments if each[0] == name)
        return fields[number].split("^")[0] if number < len(fields) else ""

    said = [(each[3].split("^")[0], each[5].split("^")[0]) for each in segments if each[0] == "OBX"]
    return Oru(
        recorded_at=value("OBR", 7)[:14],
        message_id=value("MSH", 9),
        digest=hashlib.sha256(message).hexdigest(),
        patient_id=value("PID", 3),
        family_name=value("PID", 5),
        visit=value("PV1", 19),
        placer_number=value("OBR", 2),
        report_number=value("OBR", 3),
        rate_bpm=next((float(text) for code, text in said if code == "8867-4"), None),
        has_stemi=("8601-7", "76388001") in said,
        prior_at=prior_in(message),
        is_filed=is_filed,
    )
