"""What the Kalman filter warns of."""

from collections.abc import Mapping

from controller_service.control.component import Context
from controller_service.control.observers import ekf_model as am2
from controller_service.control.observers.ekf_model import S2, Kinetics, States
from controller_service.control.observers.ekf_sensors import Sensor
from controller_service.control.parameters import HOUR

_LOOK_AHEAD, _LOOK_STEP = 2.0, 2 * HOUR
_RISING = 1.01
"""VFA that gains less than this factor in one of those steps has levelled off."""
_CLEAR_MARGIN, _CLEAR_VFA = 0.03, 0.8
"""An alarm stands until the margin is this much above its level, and VFA this share of its."""


def souring(
    states: States,
    p: Kinetics,
    doubt: float,
    feed: float,
    least: float,
    standing: bool,
    context: Context,
) -> str | None:
    """Say why the reactor is in danger of souring at this feed, if it is.

    `doubt` is the influent's relative deviation, `least` the margin below which there is danger,
    and `standing` whether the alarm is already raised.
    """
    vfa, inhibiting = states[S2], p.best_vfa
    if standing:
        least, inhibiting = least + _CLEAR_MARGIN, inhibiting * _CLEAR_VFA
    critical = p.critical_feed(vfa)
    if (margin := am2.margin(feed, critical)) < least:
        return (
            f"The margin to souring is {round(100 * margin)} %: the methanogens can keep up with "
            f"a feed of about {context.describe('pump', critical)}, "
            f"and it is {context.describe('pump', feed)}"
        )
    if vfa > inhibiting:
        level = context.describe("vfa", vfa) if "vfa" in context.signals else f"{vfa:.0f} mmol/L"
        return f"VFA is estimated at {level}: at about this level it inhibits the methanogens"
    # An overload leaves the margin whole until VFA inhibits, which is late: so look ahead.
    # Just after a step the influent is a wild guess, so only the sure part of it counts.
    sure = 1.0 if standing else 1 / (1 + doubt)
    p = p._replace(s1_in=sure * p.s1_in, s2_in=sure * p.s2_in)
    for step in range(1, round(_LOOK_AHEAD / _LOOK_STEP) + 1):
        _, ahead = am2.step(states, p, feed, _LOOK_STEP)
        if ahead[S2] > inhibiting:
            return (
                "VFA is rising: at this feed it will inhibit the methanogens in about "
                f"{step * _LOOK_STEP / HOUR:.0f} h"
            )
        if ahead[S2] < _RISING * states[S2]:
            break
        states = ahead
    return None


def mismatch(sensors: Mapping[str, Sensor]) -> str | None:
    """Say which signal the filter cannot follow, if there is one."""
    for name, sensor in sensors.items():
        if sensor.unexplained:
            return (
                f"The model does not explain {name}, so the ekf's estimates are in doubt: "
                "check the sensor, and fit the [model] to this reactor"
            )
        if sensor.doubted and not sensor.frequent:
            return (
                f"The last {name} sample is far from what the ekf expected. It has been believed: "
                "check it, or take another"
            )
    return None
