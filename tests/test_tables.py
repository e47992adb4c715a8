"""Exported text is no formula, whichever separator a spreadsheet splits on."""

import csv
import io

from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller_service.common.tables import csv_chunks, unmarked


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    row=st.lists(st.text("x,;\t\r\n\"'=+-@", max_size=8), min_size=2, max_size=3),
    comma=st.booleans(),
)
@example(row=["a", "x;=1+1"], comma=False)
@example(row=["a", 'x;"=1+1'], comma=False)
@example(row=["a", "x,@SUM(1)"], comma=True)
def test_no_cell_is_a_formula_and_each_is_read_back_as_it_was(row, comma):
    text = "".join(csv_chunks(row, [], decimal_comma=comma))

    def cells(separator):
        lines = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        return [cell for line in lines for cell in line]

    for separator in ",;\t":
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells(separator))
    assert [unmarked(cell) for cell in cells(";" if comma else ",")] == row


def test_numbers_and_ordinary_text_stay_as_they_are():
    row = [-1.5, "fed, - as ever; 5-7 L"]
    assert "".join(csv_chunks("ab", [row])) == 'a,b\n-1.5,"fed, - as ever; 5-7 L"\n'
