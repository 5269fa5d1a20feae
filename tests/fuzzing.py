"""For the parsers' property tests: text made of a format's own pieces, damage, and a limit on work."""

import signal
from contextlib import contextmanager

from hypothesis import strategies as st

LONG = 100_000
"""A parser gets through this many characters in a moment, unless its work grows with their square."""
_CPU_S = 4


@contextmanager
def bounded_work():
    """Counts this process's own CPU time, which a busy machine does not stretch."""

    def stop(_number, _frame):
        # Not an Exception, which the readers would take for a decoder's complaint.
        raise _OverrunError(f"still at work after {_CPU_S} s of CPU time")

    before = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, _CPU_S)
    try:
        yield
    except _OverrunError as error:
        raise AssertionError(error) from None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


class _OverrunError(BaseException):
    pass


def made_of(pieces, most=25):
    return st.lists(st.sampled_from(pieces), max_size=most).map(pieces[0][:0].join)


@st.composite
def damaged(draw, content, junk, within=None):
    """The content with up to three places overwritten, added to or cut out."""
    for _ in range(draw(st.integers(1, 3))):
        # Hypothesis's own integers crowd round the ends of their range.
        at = draw(st.randoms(use_true_random=True)).randrange(min(within or len(content), len(content)) + 1)
        new = draw(junk)
        content = content[:at] + new + content[at + draw(st.sampled_from((len(new), len(new), 0, 1, 9))) :]
    return content
