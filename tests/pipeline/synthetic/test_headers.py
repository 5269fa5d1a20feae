"""Generated headers show what their truth says they do."""

from dataclasses import replace
from datetime import date, datetime
from itertools import combinations
from random import Random

import numpy as np
import pytest
import zxingcpp

from pipeline.synthetic.headers import print_out
from pipeline.synthetic.headers.columns import piece_boxes, plain_text, set_bands
from pipeline.synthetic.headers.content import CartText, Filters, Identity, Sticker
from pipeline.synthetic.headers.styles import MAKES, random_style
from pipeline.synthetic.headers.values import cart_values, decoy_values, routine_text
from pipeline.synthetic.names import LANGUAGES
from tests.pipeline.digitize.printing import signal

TIME = datetime(2025, 6, 5, 14, 22, 31)
PERSON = Identity("0004417252", "Müller-Weißenbach", "Jörg", "René", date(1949, 7, 2), 75, "male", "ORD77123")
CART = routine_text(PERSON, TIME, seed=0)
ROUGH_DPI = 25.4


def rough(seed, cart=CART, sticker=None, style=None):
    return print_out(signal(), seed, cart, sticker, "clean", style=style, dpi=ROUGH_DPI)


def wording(language="en", **forms):
    return replace(random_style(0, "mixed", language).wording, **forms)


@pytest.mark.parametrize("make", MAKES)
def test_the_truth_holds_the_fields_that_the_text_shows_and_no_others(make):
    for seed in range(3):
        style = random_style(seed, make)
        truth = rough(seed, style=style).truth
        text = "\n".join(truth.lines)
        shown = truth.cart.identity
        assert shown.patient_id == PERSON.patient_id
        assert all(value in text for value in (shown.patient_id, shown.family_name, shown.given_name))
        assert truth.recorded_date.text in text
        assert truth.cart.recorded_at == TIME.replace(second=31 if ":22:31" in text else 0)
        assert truth.time_precision == ("second" if ":22:31" in text else "minute")
        assert (shown.order_number is not None) == (PERSON.order_number in text)
        assert (shown.birth_date is not None) == (style.wording.date(PERSON.birth_date).text in text)


@pytest.mark.parametrize("language", LANGUAGES)
def test_no_text_runs_into_other_text_or_off_the_page(language):
    long_name = replace(PERSON, family_name="Featherstonehaugh-Montemayor de la Cruz")
    for seed, make in enumerate(MAKES + ("mixed",) * 6):
        style = random_style(seed, make, language)
        values = decoy_values(TIME, style.wording, Random(seed))
        values |= cart_values(routine_text(long_name, TIME, seed, language), style.wording, Random(seed))
        for bands in (style.header, style.footer):
            texts = set_bands(bands, values, style.wording, style.lettering, 262).texts
            boxes = [box for _, _, box in piece_boxes(texts)]
            assert max(box[2] for box in boxes) <= 262.01
            for one, other in combinations(boxes, 2):
                across = min(one[2], other[2]) - max(one[0], other[0])
                down = min(one[3], other[3]) - max(one[1], other[1])
                assert min(across, down) < 0.01


@pytest.mark.parametrize(
    ("form", "day", "text", "order", "is_ambiguous"),
    [
        ("{m}/{d}/{yyyy}", date(2025, 6, 5), "6/5/2025", "mdy", True),
        ("{dd}.{mm}.{yy}", date(2025, 6, 5), "05.06.25", "dmy", True),
        ("{dd}.{mm}.{yy}", date(2025, 6, 6), "06.06.25", "dmy", False),
        ("{dd}.{mm}.{yy}", date(2025, 6, 13), "13.06.25", "dmy", False),
        ("{yyyy}/{mm}/{dd}", date(2025, 6, 5), "2025/06/05", "ymd", False),
        ("{dd}-{MON}-{yyyy}", date(2025, 8, 5), "05-AOÛT-2025", "dmy", False),
        ("{Mon} {d}, {yyyy}", date(2025, 6, 5), "juin 5, 2025", "mdy", False),
    ],
)
def test_dates(form, day, text, order, is_ambiguous):
    printed = wording("fr", date_form=form).date(day)
    assert (printed.text, printed.order, printed.is_ambiguous) == (text, order, is_ambiguous)


@pytest.mark.parametrize(("hour", "text"), [(0, "12:22 AM"), (12, "12:22 PM"), (23, "11:22 PM")])
def test_twelve_hour_clock(hour, text):
    assert wording(clock_form="{h}:{MM} {AM}").clock(TIME.replace(hour=hour)) == text


@pytest.mark.parametrize(
    ("accents", "upper_case", "longest", "names"),
    [
        ("kept", False, 40, ("Müller-Weißenbach", "Jörg", "R")),
        ("dropped", True, 40, ("MULLER-WEISSENBACH", "JORG", "R")),
        ("spelled out", False, 10, ("Mueller-We", "Joerg", "R")),
    ],
)
def test_names_are_spelled_as_the_cart_can(accents, upper_case, longest, names):
    forms = {"accents": accents, "upper_case": upper_case, "longest_name": longest}
    spelled = wording(**forms, middle_name="initial", name_form="{given} {family}").spelled(PERSON)
    assert (spelled.family_name, spelled.given_name, spelled.middle_name) == names


@pytest.mark.parametrize(("empty_labels", "lines"), [(True, ["Sex:", "AC50"]), (False, ["AC50"])])
def test_a_missing_value_leaves_at_most_its_label(empty_labels, lines):
    words = wording(words={"sex": "Sex"}, after_label=":")
    values = cart_values(CartText(filters=Filters(mains_hz=50)), words, Random(0))
    lettering = replace(random_style(0).lettering, empty_labels=empty_labels)
    band = {0: ["<sex> {sex}", "{high_pass_hz}-{low_pass_hz}Hz  AC{mains_hz}", "HR\t{rate_bpm}\tbpm"]}
    block = set_bands([band], values, words, lettering, 100)
    assert [plain_text(text.pieces) for text in block.texts] == lines


def test_a_default_age_is_printed_but_is_not_the_patients():
    style = replace(random_style(1, "lifepak"), default_age_years=50)
    truth = rough(1, CartText(), style=style).truth
    assert {"Age: 50", "Sex: M"} <= set(truth.lines)
    assert (truth.cart, truth.default_age_years) == (CartText(), 50)
    assert rough(1, style=style).truth.default_age_years is None


def test_a_sticker_changes_the_carts_truth_only_where_it_covers_it():
    covered = set()
    for seed in range(8):
        plain = rough(seed).truth
        assert rough(seed, sticker=Sticker(PERSON, over_header=False)).truth.cart == plain.cart
        truth = rough(seed, sticker=Sticker(PERSON, over_header=True)).truth
        assert (truth.cart.identity.patient_id is None) == ("patient_id" in truth.covered)
        assert (truth.cart.recorded_at is None) == ("recorded_at" in truth.covered)
        covered |= truth.covered
    assert {"patient_id", "name"} <= covered


def test_a_sticker_has_its_own_identity_and_a_barcode_that_a_reader_reads():
    other = Identity("H0300417", "Rossi", "Anna")
    out = print_out(signal(), 2, CART, Sticker(other), "clean", dpi=300)
    assert out.truth.sticker.identity.patient_id == "H0300417"
    assert "rossi" in " ".join(out.truth.sticker.lines).lower()
    assert [code.text for code in zxingcpp.read_barcodes(out.page.image)] == [out.truth.sticker.barcode]


@pytest.mark.parametrize("kind", ["scan", "bilevel", "photo"])
def test_a_seed_gives_one_picture(kind):
    first, again, other = (
        print_out(signal(), seed, CART, Sticker(PERSON), kind, dpi=50).page.image for seed in (4, 4, 5)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert first.shape[2] == 3
    assert (len(np.unique(first)) == 2) == (kind == "bilevel")


def test_an_unknown_capture_is_refused():
    with pytest.raises(ValueError, match="'fax' is not one of clean, scan, bilevel, photo"):
        print_out(signal(), 0, CART, kind="fax")
