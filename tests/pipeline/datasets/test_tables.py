import pytest

from pipeline.datasets.tables import TableError, label, number, read_table
from pipeline.evaluation.statistics import Confusion, Errors, Proportion

ROWS = [{"file": "é 1.hea", "t_wave": "1"}, {"file": "b.hea", "t_wave": ""}]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("file,t_wave\né 1.hea,1\nb.hea,\n", "utf-8"),
        ("File ; T wave\r\né 1.hea ; 1\r\n;\r\nb.hea\r\n", "utf-8-sig"),
        ("FILE\tT-WAVE\t\ré 1.hea\t1\t\rb.hea\t\t\r", "utf-16"),
        ('Our records\n\nfile,t_wave\n"é 1.hea", "1"\n# a note\nb.hea,\n', "utf-16-le"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_table(tmp_path / "t.csv") == ROWS


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "no header"),
        (b"name\na\n", "columns: file"),
        (b"file\n\xe9\n", "line 2 is neither UTF-8"),
        (b"file,x\na,1,2\n", "line 2, has more cells"),
        (b"file,x,X\n", "more than one column named x"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(tmp_path, data, words):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(TableError, match=words):
        read_table(tmp_path / "t.csv")


def test_cells():
    assert [number({"x": cell}, "x") for cell in ("61,5", "0,125", "", "N/A")] == [61.5, 0.125, None, None]
    assert [label({"x": cell}, "x") for cell in ("1.0", "TRUE", "0", "")] == [True, True, False, None]
    for read, cell in ((number, "1,234"), (number, "inf"), (label, "2")):
        with pytest.raises(TableError, match=r"x of a\.hea"):
            read({"file": "a.hea", "x": cell}, "x")


def test_indeterminate_counts_as_not_flagged_and_unknown_labels_are_left_out():
    positives = [(True, "present")] * 3 + [(True, "indeterminate")]
    counts = Confusion.of([*positives, (False, "present"), (False, "absent"), (None, "present")])
    assert counts == Confusion(3, 1, 1, 1, 1)
    assert (counts.f1, counts.specificity.value, counts.indeterminate_rate) == (0.75, 0.5, Proportion(1, 6))
    assert counts.f1_interval[0] < 0.75 < counts.f1_interval[1]
    assert Confusion().f1 is None


def test_wilson_interval():
    assert Proportion(81, 263).interval == pytest.approx((0.2553, 0.3662), abs=1e-4)
    assert str(Proportion(0, 0)) == "-"


def test_a_missed_value_counts_against_a_tolerance():
    errors = Errors.of([(10, 11), (10, 15), (10, None), (None, 3)])
    assert (errors.mean, errors.missed, errors.within(2)) == (3, 1, Proportion(1, 3))
