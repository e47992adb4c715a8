"""The feed: its units, its streams and its doses. The reactor holds 1,000 m3."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controller_service.config import ConfigError
from controller_service.logs.stated_units import known_unit
from controller_service.logs.types import LogError, hold_forward

GALLON, POUND, CUBIC_FOOT = 3.785411784, 0.45359237, 28.316846592
DOSED = """
feedstock.density = "0.8 kg/L"
signals.ph = {}
signals.vs_in = { column = "VS", unit = "%" }
pump.column = "dose"
pump.unit = "t/d"
"""
STREAMS = """
log.streams.primary = { column = "PS", unit = "m3/d", vs = { column = "PS VS", unit = "%" } }
log.streams.grease = { column = "FOG", unit = "L/d", vs = "200 g/L" }
"""


def fed(log, content=1.0):
    """The integral of the feed, in m3, or of its product with a content."""
    return 1000 * (hold_forward(log.values["feed"]) * content)[:-1] @ np.diff(log.time)


@pytest.mark.parametrize(
    ("unit", "litres"),
    [
        ("MGD", 1e6 * GALLON),
        ("gpd", GALLON),
        ("kgal/day", 1000 * GALLON),
        ("ft3/d", CUBIC_FOOT),
        ("ML/d", 1e6),
        ("t/d", 2000),
        ("lb/d", 2 * POUND),
        ("short tons/d", 4000 * POUND),
        ("lb VS/d", 20 * POUND),
    ],
)
def test_feed_units(plant, unit, litres):
    config = f'feedstock = {{ density = 0.5, vs = "10 %" }}\npump.unit = "{unit}"'
    assert_allclose(plant(config, f"day,feed ({unit})\n0,1\n").values["feed"], [litres / 1e6])


@pytest.mark.parametrize(
    ("unit", "litres"),
    [
        ("cfm", 1440 * CUBIC_FOOT),
        ("ft³/min", 1440 * CUBIC_FOOT),
        ("cu ft/d", CUBIC_FOOT),
        ("scfm", 1440 * CUBIC_FOOT * 491.67 / 519.67),  # 32 and 60 °F, in degrees Rankine
    ],
)
def test_gas_units(plant, unit, litres):
    log = plant(f'signals.methane.unit = "{unit}"', f"day,methane ({unit})\n0,1\n")
    assert_allclose(log.values["methane"], [litres / 22.414 / 1000], rtol=1e-6)


def test_a_mass_needs_a_density_or_gets_a_note(plant):
    with pytest.raises(ConfigError, match="density = "):
        plant('pump.unit = "t/d"', "day,feed\n0,20\n")
    log = plant('log.units.feed = "t/d"', "day,feed\n0,20\n")
    assert_allclose(log.values["feed"], [0.02])
    assert "1 kg/L" in log.notes[-1]


@pytest.mark.parametrize(
    "heading", ["Flow gpm", "Flow_gal_d", "Flow (gpm) north", "PS gal", "Flow (bbl/d)", "Q (kg)"]
)
def test_another_unit_anywhere_in_a_heading_is_refused(plant, heading):
    config = f'feedstock.density = 1\npump.unit = "m3/d"\npump.column = "{heading}"'
    with pytest.raises(LogError, match="--unit"):
        plant(config, f"day,{heading}\n0,20\n")


def test_an_unknown_unit_in_a_heading_is_noted(plant):
    log = plant('pump.unit = "m3/d"\npump.column = 2', "day,Flow bbl/d\n0,20\n")
    assert "'bbl/d'" in log.notes[0]


def test_megalitres_are_not_millilitres(plant):
    with pytest.raises(LogError, match="--unit"):
        plant('pump.unit = "mL/d"', "day,feed (ML/d)\n0,20\n")


@pytest.mark.parametrize("heading", ["Ml/d", "ML/D"])
@pytest.mark.parametrize(("unit", "litres"), [("mL/d", 1e-3), ("ML/d", 1e6)])
def test_a_heading_that_could_be_either_goes_by_the_config(plant, heading, unit, litres):
    assert known_unit(heading) is None  # so `init --from` does not guess
    log = plant(f'pump.unit = "{unit}"', f"day,feed ({heading})\n0,1\n")
    assert_allclose(log.values["feed"], [litres / 1e6])


@pytest.mark.parametrize(
    ("more", "feed"), [("", 0.02), ('pump.node = "i=1"', 0.002), ("log.raw = false", 0.002)]
)
def test_a_scale_with_no_node_is_meant_for_the_log(plant, more, feed):
    log = plant(f'pump.unit = "m3/d"\npump.scale = 10\n{more}', "day,feed\n0,2\n")
    assert_allclose(log.values["feed"], [feed])


def test_columns_are_added_up(plant):
    config = 'pump.unit = "m3/d"\npump.column = ["a", "b"]'
    assert_allclose(plant(config, "day,a,b\n0,20,5\n1,30,\n").values["feed"], [0.025, 0.03])
    assert_allclose(plant(config, "day,a,b\n0.5,20,5\n1,30,\n").values["feed"], [0.025, 0.035])
    with pytest.raises(LogError, match="no column 'b'"):
        plant(config, "day,a\n0,20\n")


def test_vs_is_weighted_by_flow_and_stands_until_the_next(plant):
    log = plant(STREAMS, "day,PS,PS VS,FOG\n0,30,,10000\n1,40,4,0\n2,0,,0\n3,10,2,10000\n")
    assert list(log.values) == ["feed", "vs_in"]
    assert_allclose(log.values["feed"], [0.04, 0.04, 0, 0.02])
    assert_allclose(log.values["vs_in"], [(30 * 40 + 10 * 200) / 40, 40, 40, (20 + 200) / 2])


def test_vs_as_a_share_of_total_solids(plant):
    text = "day,PS,PS TS (%),PS VS (% of TS),FOG\n0,30,4,75,0\n"
    with pytest.raises(LogError, match="% of TS"):
        plant(STREAMS, text)
    config = STREAMS.replace("vs = {", 'ts = { column = "PS TS", unit = "%" }, vs = {')
    assert_allclose(plant(config, text).values["vs_in"], [30])


def test_a_stream_takes_what_it_lacks_from_the_feedstock_of_its_name(plant):
    streams = 'log.streams = { maize.unit = "t/d", water = { unit = "m3/d", vs = "0 %" } }\n'
    text = "day,maize,water\n0,5,10\n"
    log = plant(streams + 'feedstock = { name = "maize", vs = "30 %", density = 0.5 }', text)
    assert_allclose([log.values["feed"], log.values["vs_in"]], [[0.02], [1500 / 20]])
    with pytest.raises(LogError, match=r"needs that of feed\.maize"):
        plant(streams, text)


def test_doses_keep_their_amounts_and_their_vs(plant):
    rows = ["06:00:00,7,,", "07:00:00,,8,10", "07:00:15,,4,30", "07:05:00,7,,", "12:00:00,7,,"]
    rows += ["18:00:00,,1,50", "18:00:00,,3,10"]
    log = plant(DOSED, "time,ph,dose (t),VS\n" + "".join(f"2024-03-01 {row}\n" for row in rows))
    assert fed(log) == pytest.approx(16 / 0.8)
    assert fed(log, hold_forward(log.values["vs_in"])) == pytest.approx(800 + 1200 + 500 + 300)
    assert (log.values["feed"][[0, -1]] == 0).all()
    assert np.interp(0.25, log.time, log.values["feed"]) == 0
    assert not any("limits" in note for note in log.notes)


def test_doses_by_date_are_the_days_totals(plant):
    log = plant(DOSED, "date,ph,dose (t)\n2024-03-01,7,8\n2024-03-04,7,16\n".replace("ph", "VS"))
    assert_allclose(log.time, [0, 1, 3])
    assert_allclose(log.values["feed"], [0.01, 0, 0.02])
    assert any("2 days with no amount" in note for note in log.notes)


def test_doses_beside_a_flow(plant):
    config = STREAMS.replace('"L/d"', '"m3"')
    log = plant(config, "time (h),PS,PS VS,FOG\n0,24,5,\n6,,,3\n12,48,,\n24,48,,\n")
    assert fed(log) == pytest.approx(12 + 24 + 3)
    assert fed(log, log.values["vs_in"]) == pytest.approx(36 * 50 + 3 * 200)


def test_a_running_total_is_not_taken_for_doses(plant):
    text = "day,feed (m3)\n" + "".join(f"{day},{20 * day}\n" for day in range(30))
    with pytest.raises(LogError, match="feed=total"):
        plant('pump.unit = "m3/d"', text)


def test_a_row_for_each_substrate(plant):
    rows = "".join(f"2024-03-0{day},maize,2,30\n2024-03-0{day},slurry,6,10\n" for day in (1, 2))
    log = plant(DOSED, "date,substrate,dose (t),VS\n" + rows)
    assert_allclose(log.values["feed"], [0.01, 0.01])
    assert_allclose(log.values["vs_in"], [(600 + 600) / 10] * 2)


def test_a_column_of_units_is_checked(plant):
    with pytest.raises(LogError, match="'gpm', but the config says"):
        plant('pump.unit = "m3/d"', "day,feed,feed unit\n0,20,m3/d\n1,4,gpm\n")


def test_a_blank_day_in_a_daily_record_is_not_an_unfed_one(plant):
    log = plant('pump.unit = "m3/d"', "day,feed m3\n0,0\n1,20\n2,\n3,30\n")
    assert fed(log) == pytest.approx(20 + 20)
