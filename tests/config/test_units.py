import pytest
from pytest import approx

from controller_service.config.units import Units, converts, signal_quantity
from controller_service.logs.stated_units import known_unit

UNITS = Units(volume=500.0, full_flow=2.0, signals={"inlet": signal_quantity("inlet", "mg/L")})


@pytest.mark.parametrize(
    ("text", "quantity", "value"),
    [
        ("90 min", "d", 1 / 16),
        ("1h", "d", 1 / 24),
        ("2 weeks", "d", 14),
        ("20", "bod", 20),
        ("0.5 m3", "L", 500),
        ("0.5 m³", "L", 500),
        ("1200 mg/L", "vfa", 1200 / 60.052),
        ("1.2 g HAc/L", "vfa", 1200 / 60.052),
        ("640 mg O2/L", "bod", 10),
        ("0.64 gCOD/L", "vfa", 10),
        ("5 meq/L", "vfa", 5),
        ("5 mM", "vfa", 5),
        ("3 kg/m3", "cod", 3),
        ("3000 mgO2/l", "cod", 3),
        ("10 mmol/L", "sulphate", 0.9606),
        ("10 meq/L", "sulphate", 0.4803),
        ("10 meq/L", "sulphate_in", 0.4803),
        ("10 meq/L", "sulphide", 0.1603),
        ("1 mcf", "L", 28_316.846592),
        ("1 ccf", "L", 2831.6846592),
        ("1 MMcf", "L", 28_316_846.592),
        ("1 kgal", "L", 3785.411784),
        ("1 Mgal", "L", 3_785_411.784),
        ("1 cfs", "L/s", 28.316846592),
        ("1 mscfd", "scf/d", 1000),
        ("1 MMSCFD", "scf/d", 1e6),
        ("1 dscfm", "scf/min", 1),
        ("1 kNm3", "NL", 1e6),
        ("1 km3", "m3", 1000),
        ("1 km³/d", "m3/d", 1000),
        ("1 dm3", "cm3", 1000),
        ("1 µmol", "mmol", 1e-3),
        ("500 ms", "s", 0.5),
        ("2500 ppm", "inlet", 2.5),
        ("500 mmol/h", "methane", 24),
        ("22.414 NL/h", "methane", 24_000 / 500),
        ("22.414 Nl/h", "methane", 24_000 / 500),
        ("22.414 Nm3/d", "methane", 1e6 / 500),
        ("22.414 Nm³ CH4/d", "methane", 1e6 / 500),
        ("22.414 NmL/min", "methane", 1440 / 500),
        ("22.414 L/h", "methane", 24_000 / 500),
        ("22.414 L/L/d", "methane", 1000),
        ("3 mmol/(L h)", "methane", 72),
        ("3 mmol L-1 h-1", "methane", 72),
        ("1.44 1/d", "output", 1.44),
        ("1.44/d", "output", 1.44),
        ("0.01 h^-1", "output", 0.24),
        ("10 L/h", "output", 0.48),
        ("100 mL/min", "output", 0.288),
        ("0.25 m3/d", "output", 0.5),
        ("40 %", "output", 0.8),
        ("1 L/h per min", "output/d", 0.048 * 1440),
        ("10 %/h", "output/d", 0.2 * 24),
        ("2 %", "", 0.02),
        ("7 pH", "ph", 7),
    ],
)
def test_what_plants_report(text, quantity, value):
    assert UNITS.convert(text, quantity) == approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "quantity", "cause"),
    [
        ("10 L/h", "output", "needs the reactor's volume"),
        ("10 %", "output", "needs the pump's full_flow"),
        ("10 m", "d", "m is the wrong kind of unit here; give one such as d"),
        ("10 NL", "methane", "wrong kind of unit"),
        ("1,5 h", "d", "with a point"),
        ("1 000 L", "L", "not a unit"),
        ("1.000,5 L", "L", "with a point"),
        ("5 ML/min", "output", "case matters"),
        ("1 mgal", "L", "write kgal, or Mgal"),
        ("1 mm3/d", "methane", "write m3"),
        ("1 mt/d", "output", "write t for a metric ton"),
        ("soon", "d", "not a number"),
        ("nan h", "d", "not a number"),
        ("1e999 h", "d", "too large"),
        ("1 h**9**9**9", "d", "not a unit"),
        ("1 ((h", "d", "not a unit"),
    ],
)
def test_what_cannot_be_read_says_why(text, quantity, cause):
    with pytest.raises(ValueError, match=cause):
        Units().convert(text, quantity)


@pytest.mark.parametrize("prefix", ["u", "m", "c", "d", "milli"])
@pytest.mark.parametrize("unit", ["gal", "gpm", "lb", "t", "ft", "cfm", "h", "d", "ppm", "Sm3"])
def test_only_a_metric_unit_takes_a_prefix(prefix, unit):
    assert not converts(prefix + unit, unit)


@pytest.mark.parametrize("name", ["h2s", "H2S_raw", "biogas_nh3", "h2"])
def test_the_ppm_of_a_gas_go_by_volume(name):
    units = Units(signals={name: signal_quantity(name, "ppm")})
    assert (units.canonical(name), units.convert("250 ppm", name)) == ("ppm", 250)
    assert units.convert("0.1 %", name) == 1000
    with pytest.raises(ValueError, match="by volume"):
        units.convert("250 mg/L", name)


@pytest.mark.parametrize(
    ("heading", "unit", "size"),
    [
        ("MG/d", "gal/d", 1e6),
        ("MG/DAY", "gal/d", 1e6),
        ("MG", "gal", 1e6),
        ("Mg/d", "kg/d", 1000),
        ("Mg VS/day", "kgVS/d", 1000),
        ("MG/L", "mg/L", 1),
        ("Mg/l", "mg/L", 1),
    ],
)
def test_a_headings_million_gallons_and_megagrams_are_no_milligrams(heading, unit, size):
    assert Units().factor(known_unit(heading), unit) == approx(size)
