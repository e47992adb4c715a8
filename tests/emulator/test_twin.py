import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from plant_emulator.scenario import Event, Scenario, SensorSpec
from plant_emulator.station import Station, TagSpec
from plant_emulator.twin import Twin
from plant_models.am2 import AM2


def am2(_, x, feed):
    """Written from the paper, apart from the emulator's own."""
    s1, x1, s2, x2 = x
    mu1, mu2 = 1.2 * s1 / (7.1 + s1), 0.74 * s2 / (9.28 + s2 + (s2 / 16) ** 2)
    return [
        feed * (7.5 - s1) - 10.53 * mu1 * x1,
        (mu1 - 0.5 * feed) * x1,
        feed * (75 - s2) + 28.6 * mu1 * x1 - 1074 * mu2 * x2,
        (mu2 - 0.5 * feed) * x2,
    ]


@pytest.mark.parametrize("dt", [1 / 96, 1 / 12, 1, 60])
def test_am2_agrees_with_scipy_at_any_step(dt):
    plant = AM2()
    expected = plant.state
    for feed in [0.3, 1.2, 0.0, 0.8] * 3:
        expected = solve_ivp(
            am2, (0, dt), expected, "LSODA", args=(feed,), rtol=1e-11, atol=1e-13
        ).y[:, -1]
        plant.advance(dt, feed)
        assert plant.state == approx(expected, rel=1e-5, abs=1e-5)


def test_am2_rests_at_the_reference_state():
    plant = AM2(start={"dilution": 0.777233})
    assert plant.state == approx([3.40058, 0.778617, 10.76385, 0.140355], rel=1e-5)
    assert plant.measure()["methane"] == approx(36.8172, rel=1e-5)
    assert plant.measure()["bod"] == approx(20, rel=1e-5)


def tracer(events=(), seed=0, pump_gain=1.0, **sensor):
    """With no biomass, COD is a tracer: it follows s1_in (1 - exp(-D t))."""
    sensors = {"cod": SensorSpec("cod", **sensor)}
    start = {"s1": 0.0, "x1": 0.0, "x2": 0.0}
    return Twin(Scenario("am2", sensors, {}, start, 1.0, pump_gain, tuple(events), seed))


def readings(twin, steps, dt):
    shown = []
    for _ in range(steps):
        twin.advance(dt)
        shown.append(twin.readings["cod"].value)
    return np.array(shown)


def filled(time):
    return 7.5 * (1 - np.exp(-np.array(time)))


def test_slow_sampling_with_a_delay_and_a_cut_off():
    shown = readings(tracer(every=0.3, delay=0.1, cutoff=2.0), 10, 0.1)
    assert shown == approx([0] * 6 + list(filled([0.6, 0.6, 0.6, 0.9])), rel=1e-5)


def test_noise_has_its_size_and_follows_its_seed():
    first, again, other = (
        readings(tracer(seed=seed, noise=0.02), 4000, 0.01) for seed in (1, 1, 2)
    )
    assert np.std(first / filled(np.arange(1, 4001) * 0.01)) == approx(0.02, rel=0.05)
    assert (first == again).all()
    assert (first != other).all()


def test_an_event_begins_and_ends_within_a_step():
    twin = tracer([Event(0.25, "influent", 0.5, factor=3.0)])
    assert readings(twin, 1, 1.0) == approx(filled(1) + 2 * (filled(0.75) - filled(0.25)), rel=1e-5)


def test_pump_error_and_a_stopped_pump():
    twin = tracer([Event(0.5, "pump", factor=0.0)], pump_gain=1.1)
    assert readings(twin, 1, 1.0) == approx(filled(0.55), rel=1e-5)


def test_overlapping_events_compose_and_each_is_undone_alone():
    twin = tracer([Event(1, "toxic", 2, 0.5), Event(2, "parameters", 2, scale={"mu2_max": 0.1})])
    growth = []
    for _ in range(4):
        twin.advance(1.0)
        growth.append(twin.plant.parameters["mu2_max"])
    assert growth == approx([0.37, 0.037, 0.074, 0.74])


def test_the_watchdog_trips_only_when_a_heartbeat_has_stopped_changing():
    beat = TagSpec("i=1", "heartbeat", "heartbeat")
    station = Station("s", tracer(), [beat], 0.1, None, watchdog=30, fallbacks={"": 0.2})
    assert not station.tick(0, now=1000)
    assert station.written(beat, 1, now=1000)
    assert not station.written(beat, 1, now=1029)
    assert (station.tick(0, now=1029), station.twin.command) == (False, 1.0)
    assert (station.tick(0, now=1031), station.twin.command) == (True, 0.2)
    assert station.twin.time == 0.1
