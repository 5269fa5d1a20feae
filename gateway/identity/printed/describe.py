"""A printed header in words, for a person to check. It names the patient, so it never goes into a log."""

from collections.abc import Iterator

from pipeline.printed_header import Printed, PrintedHeader


def fields_read(header: PrintedHeader) -> Iterator[tuple[str, Printed]]:
    """Each value that was read, with a title that says what it was taken for."""
    # Serial numbers and the names of wards would crowd out what a label vouches for.
    ids = [each for each in header.ids if each.label == "own"] or header.ids
    yield from (("ID" if each.label == "own" else "Number", each) for each in ids)
    yield from (("Order", each) for each in header.order_numbers)
    for name in header.names:
        if name.label == "own" or "," in name.text:
            yield "Name", name
        elif name.label == "none" and " " in name.text:
            yield "Words", name
    for day in header.birth_dates:
        yield "Date" if day.label == "unlikely" else "Born", day
    yield from (("Age", each) for each in header.ages)
    yield from (("Sex", each) for each in header.sexes)
    yield from (("Recorded", each) for each in header.times)
    yield from {**header.measurements, **header.settings}.items()
    yield from (("Statement", each) for each in header.statements)
