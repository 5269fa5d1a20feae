"""The gateway's command with faults put in, to show that each of the soak's checks can fail."""

import itertools
import logging
import os
import re
import runpy
import threading

from gateway.delivery.hl7 import mllp_client
from gateway.intake.dicom import storage_scp

_stores, _results, _leaked = itertools.count(1), itertools.count(1), []
_receive, _oru, _send = storage_scp.receive, mllp_client.oru, mllp_client.Hl7Link.send


def leaking_and_losing(gateway, data, arrival):
    _leaked.append((os.urandom(1_000_000), os.pipe()))
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    return None if next(_stores) % 40 == 0 else _receive(gateway, data, arrival)


def mixing_up(report, destination, message_id):
    message, turn = _oru(report, destination, message_id), next(_results) % 50
    if turn == 10:
        logging.getLogger("gateway").warning("sending for %s", report.subject.patient.family_name)
    if turn == 20:
        return re.sub(rb"\rOBX\|\d+\|NM\|8867-4[^\r]*", b"", message)
    return message.replace(b"PID|1||47", b"PID|1||48") if turn == 30 else message


def sending_twice(link, message, payload):
    outcome = _send(link, message, payload)
    if message.id % 25 == 0 and outcome.verdict == "delivered":
        link.open()
        _send(link, message, payload.replace(message.message_id.encode(), message.message_id[::-1].encode()))
    return outcome


if __name__ == "__main__":
    storage_scp.receive, mllp_client.oru = leaking_and_losing, mixing_up
    mllp_client.Hl7Link.send = sending_twice
    runpy.run_module("gateway", run_name="__main__")
