import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller_service.logs.types import Column, LogError

nan = np.nan


def table(cells):
    return "time,methane\n" + "".join(f"{n / 2},{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("counter", "cells", "flow"),
    [
        ("total", [100, 101, 103, "", 109], [nan, 2, 4, nan, 6]),
        ("total", [998, 999, 0, 1, 2], [nan, 2, nan, 2, 2]),
        ("total", [50, 51, 52, 0, 0, 55, 56], [nan, 2, 2, nan, nan, nan, 2]),
        ("increment", [7, 1, 2, "", 3], [nan, 2, 4, nan, 6]),
        ("increment", [5, "", "", "", 5, "", 5], [nan, nan, nan, nan, 2.5, nan, 5]),
    ],
)
def test_flow(read, counter, cells, flow):
    log = read(table(cells), [Column("methane", factor=10, counter=counter)])
    assert_allclose(log.values["methane"], np.multiply(flow, 10))


def test_a_lab_row_between_two_amounts_does_not_shorten_their_interval(read):
    text = "time,methane,vfa\n0,3,\n1,3,\n1.9,,12\n2,3,\n3,3,\n"
    log = read(text, [Column("methane", counter="increment"), "vfa"])
    assert_allclose(log.values["methane"], [nan, 3, nan, 3, 3])


def test_a_pump_counter_gives_the_rate_from_each_row_on(read):
    log = read(table([0, 1, 3]), [Column("feed", "methane", counter="total", holds_forward=True)])
    assert_allclose(log.values["feed"], [2, 4, nan])


def test_the_wrong_kind_is_pointed_out(read):
    assert "--counter methane=total" in read(table(range(30)), ["methane"]).notes[-1]
    with pytest.raises(LogError, match="--counter methane=increment"):
        read(table([45, 44] * 5), [Column("methane", counter="total")])
