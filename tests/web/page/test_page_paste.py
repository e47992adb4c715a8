"""What the lab's grid makes of cells from a spreadsheet."""

import pytest

from tests.live import NOWHERE, config_table

pytestmark = pytest.mark.external

SCRIPT = """async ([text, row, column]) => {
    const { cellAmount, place } = await import("/static/js/round/paste.js");
    const rows = ["r01", "r02", "r10"].map((name) => ({ names: [name, `Tank ${name}`] }));
    const columns = [["VFA", "mg/L"], ["pH", ""]].map(([name, unit]) => ({ names: [name], unit }));
    const { cells, leftOut } = place(text, rows, columns, { row, column });
    const read = ({ column, text }) => {
        try { return cellAmount(text, columns[column].unit); } catch { return "refused"; }
    };
    const found = cells.map((cell) => [`${cell.row}${cell.column}`, String(read(cell))]);
    return [Object.fromEntries(found), leftOut.length];
}"""


@pytest.fixture(scope="module")
def site(module_bench):
    return module_bench.service(config_table(), NOWHERE)


@pytest.fixture
def pasted(site, visit):
    page = visit(site, "healthz", token=None, allow="404")

    def run(text, row=0, column=0):
        cells, left_out = page.evaluate(SCRIPT, [text, row, column])
        values = {key: cell.removesuffix(" mg/L") for key, cell in cells.items()}
        return {k: float(v) if v[-1].isdigit() else v for k, v in values.items()}, left_out

    return run


def test_cells_land_from_the_focus_or_by_their_names(pasted):
    assert pasted("450\t7,1\n460\t7,2\n", 1) == ({"10": 450, "11": 7.1, "20": 460, "21": 7.2}, 0)
    assert pasted("7.1\r\r7.3\r7.4", 0, 1) == ({"01": 7.1, "21": 7.3}, 1)
    assert pasted("R10;450\r\ntank r1;-\r\nr3;1") == ({"20": 450}, 1)
    assert pasted('\ufeff"pH (-)"\t"VFA in g/L"\n"7,125"\t"1,200"') == (
        {"01": 7.125, "00": "1.200 g/L"},
        0,
    )
    assert pasted("No\tpH\tpH 2\n2\t7\t8") == ({}, 1)
    assert pasted("450\t7\t99") == ({"00": 450, "01": 7}, 1)


@pytest.mark.parametrize(
    ("text", "vfa"),
    [
        ("1.200\t7,1", 1200),
        ("1,200\t7.1", 1200),
        ("1,200\t7,1", 1.2),
        ("1,200\t7", "refused"),
        ("1.200\t7,125", "refused"),
        ("1.200,5\t7", 1200.5),
        ("1,200.5\t7", 1200.5),
        ("1\u202f200\t7", 1200),
        ("1'200\t7", 1200),
        ("0,450\t7", 0.45),
        ("<50\t7", "refused"),
        ("1.2.3\t7", "refused"),
    ],
)
def test_a_separator_is_read_only_as_the_other_cells_prove_it(pasted, text, vfa):
    assert pasted(text)[0]["00"] == vfa
