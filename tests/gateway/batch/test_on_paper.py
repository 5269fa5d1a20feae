from gateway.batch.on_paper import stated_on_page
from pipeline.cart_text.lines import ILLEGIBLE
from tests.pipeline.cart_text.typed import header_of


def test_a_page_with_an_unread_sticker_gives_no_id():
    cart = "ID: 4417252   SAMPLE, BORIS"
    assert stated_on_page(header_of(cart), None, None).patient.id == "4417252"
    stated = stated_on_page(header_of(f"{cart}\n\n{ILLEGIBLE}"), None, None)
    assert (stated.patient.id, stated.note) == ("", "A sticker on the page could not be read.")
