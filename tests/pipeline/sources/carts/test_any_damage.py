"""Whatever is wrong with a cart's file gives a recording or a clear refusal, in bounded time."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import Limits
from pipeline.errors import UnreadableError
from pipeline.sources.formats import header_of, looks_complete
from tests.fuzzing import bounded_work, damaged, made_of
from tests.pipeline.sources.carts import writers
from tests.pipeline.sources.pictures import read

EXTREMES = [b"\0", b"\1", b"\x7f", b"\x80", b"\x84", b"\xff", b"\xff\xff", b"0", b"-", b"9999", b"e9", b"<"]
JUNK = made_of(EXTREMES, 3) | st.binary(min_size=1, max_size=4)
written = cache(writers.every_format)


def assert_read_or_refused(content, folder):
    path = folder / "damaged"
    path.write_bytes(content)
    with bounded_work():
        looks_complete(content, Limits())
        try:
            header_of(content, Limits())
            samples = read(path)[0].samples_mv
            assert samples.shape[0] == 12 and not np.isinf(samples).any()
        except UnreadableError as error:
            assert str(error).endswith(".")


@pytest.mark.parametrize("name", ["muse", "sierra", "aecg", "scp", "mfer"])
@settings(max_examples=40)
@given(data=st.data())
def test_damage_to_the_header(tmp_path_factory, name, data):
    assert_read_or_refused(data.draw(damaged(written()[name], JUNK, 1200)), tmp_path_factory.getbasetemp())


@cache
def scp_sections():
    """The bodies, so that damage can be put behind a checksum that is right."""
    content, at, sections = written()["scp"], 6, {}
    while at < len(content):
        number, size = (int.from_bytes(content[at + a : at + b], "little") for a, b in ((2, 4), (4, 8)))
        sections[number], at = content[at + 16 : at + size], at + size
    del sections[0]
    return sections


@settings(max_examples=100)
@given(st.data())
def test_nonsense_in_an_scp_section(tmp_path_factory, data):
    number = data.draw(st.sampled_from([*scp_sections(), 2, 4, 5]))
    body = data.draw(damaged(scp_sections().get(number, bytes([1, 0]) * 12), JUNK, 120))
    assert_read_or_refused(writers.scp({number: body}), tmp_path_factory.getbasetemp())
