from datetime import date

import pytest

from pipeline.age import age_on


@pytest.mark.parametrize(
    ("born", "day", "years"),
    [
        (date(1986, 3, 1), date(2026, 2, 28), 39.99),
        (date(1986, 3, 1), date(2026, 3, 1), 40),
        (date(1985, 3, 1), date(2026, 3, 1), 41),
        (date(2000, 2, 29), date(2001, 2, 28), 0.99),
        (date(2000, 2, 29), date(2001, 3, 1), 1),
        (date(2026, 1, 1), date(2026, 7, 3), 0.5),
        (date(2026, 1, 2), date(2026, 1, 1), None),
    ],
)
def test_the_whole_years_change_on_the_birthday(born, day, years):
    assert age_on(born, day) == years
