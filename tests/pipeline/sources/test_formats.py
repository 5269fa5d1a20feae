import pytest

from pipeline.sources.formats import FORMATS


@pytest.mark.parametrize(
    "entry", [each for each in FORMATS if not each.refusal], ids=lambda entry: entry.name
)
def test_every_entry_has_a_reader(entry):
    assert callable(entry.reader.read)
    assert callable(entry.reader.is_complete)
    assert hasattr(entry.reader, "read_header") == entry.has_header
