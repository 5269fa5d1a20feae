"""What goes wrong, and when."""

import random
import signal
import time
from collections import Counter
from contextlib import suppress

import psutil

from tests.gateway.waiting import until
from tests.soak.site import LEASE_S
from tests.storage.postgres import postgres

CALM = (0.2, 0.85)
"""No process of the gateway is killed in this share of the run, so that a leak has time to show."""
KILLS = ("kill_worker", "kill_daemon", "kill_node", "kill_worker", "restart", "freeze", "kill_on_full_disk")
OUTAGES = ("ehr_away", "pacs_away", "full_disk", "database_away", "pacs_aborts", "nearly_full_disk")
_SQLITE_PATIENCE_S = 30


def schedule(seed, repeats):
    """Each mishap `repeats` times, with the share of the run after which it comes."""
    chance = random.Random(seed)

    def spread(names, place):
        names = chance.sample(names * repeats, len(names) * repeats)
        shares = ((number + chance.random()) / len(names) for number in range(len(names)))
        return [(place(share), name) for share, name in zip(shares, names, strict=True)]

    def outside_calm(share):
        """Well before it, since a mishap waits for the one before."""
        return 0.02 + share * 0.24 if share < 0.5 else CALM[1] + (share - 0.5) * 0.24

    return sorted(spread(KILLS, outside_calm) + spread(OUTAGES, lambda share: 0.02 + 0.95 * share))


class Mishaps:
    def __init__(self, seed, site, ehr, pacs):
        self._chance, self._site, self._ehr, self._pacs = random.Random(seed), site, ehr, pacs
        self.counts = Counter()

    def strike(self, name):
        time.sleep(self._chance.random())
        getattr(self, f"_{name}")(self._chance.choice(self._site.nodes))
        self.counts[name] += 1

    def _kill_worker(self, node):
        with suppress(psutil.NoSuchProcess):
            self._chance.choice(until(node.workers)).kill()

    def _kill_daemon(self, node):
        """Its workers must go by themselves."""
        workers = node.workers()
        node.process.kill()
        node.process.wait()
        until(lambda: not any(map(_is_running, workers)), timeout_s=300)
        node.start()

    def _kill_node(self, node):
        """It stays away for longer than its leases last."""
        node.signal_all(signal.SIGKILL)
        node.process.wait()
        time.sleep(LEASE_S + 2)
        node.start()

    def _restart(self, node):
        assert node.stop() == 0, f"{node.name} did not stop cleanly"
        node.start()

    def _freeze(self, node):
        """It wakes believing that it still holds its leases."""
        node.signal_all(signal.SIGSTOP)
        time.sleep(LEASE_S + 3)
        node.signal_all(signal.SIGCONT)

    def _kill_on_full_disk(self, node):
        self._site.fill_disk(0)
        self._a_while()
        node.signal_all(signal.SIGKILL)
        node.process.wait()
        self._site.free_disk()
        node.start()

    def _ehr_away(self, _node):
        self._ehr.stop()
        self._a_while()
        self._ehr.start()

    def _pacs_away(self, _node):
        self._pacs.stop()
        self._a_while()
        self._pacs.start()

    def _pacs_aborts(self, _node):
        """It takes each object whole, and hangs up in place of an answer."""
        self._pacs.stop()
        self._pacs.start("--abort-after")
        self._a_while()
        self._pacs.stop()
        self._pacs.start()

    def _full_disk(self, _node, spare_bytes=0):
        self._site.fill_disk(spare_bytes)
        self._a_while()
        self._site.free_disk()

    def _nearly_full_disk(self, node):
        """It runs out in the middle of a write."""
        self._full_disk(node, self._chance.randrange(200_000, 2_000_000))

    def _database_away(self, _node):
        if self._site.url:
            postgres().stop()
            self._a_while()
            postgres().start()
        else:
            with self._site.connect() as connection:
                connection.execute("BEGIN IMMEDIATE")
                time.sleep(_SQLITE_PATIENCE_S + 3)

    def _a_while(self):
        time.sleep(self._chance.uniform(4, 10))


def _is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
