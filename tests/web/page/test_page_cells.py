"""What the lab's grid makes of a typed number."""

import pytest

from tests.live import NOWHERE, config_table

pytestmark = pytest.mark.external

SCRIPT = """async (cells) => {
    const { cellAmount } = await import("/static/js/round/cells.js");
    return cells.map((text) => {
        try { return parseFloat(cellAmount(text, "mg/L")); } catch { return "refused"; }
    });
}"""
CELLS = {
    **{"1.200,5": 1200.5, "1,200.5": 1200.5, "1\u202f200": 1200, "1'200": 1200, "0,450": 0.45},
    **dict.fromkeys(("1,200", "1.200", "<50", "1.2.3"), "refused"),
}


def test_a_separator_that_could_mean_either_is_refused(bench, visit):
    page = visit(bench.service(config_table(), NOWHERE), "healthz", token=None, allow="404")
    assert page.evaluate(SCRIPT, list(CELLS)) == list(CELLS.values())
