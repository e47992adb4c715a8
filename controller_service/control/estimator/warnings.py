"""What the Kalman filter warns of."""

from collections.abc import Mapping

from controller_service.control.component import Context
from controller_service.control.estimator.sensors import Sensor
from controller_service.control.numerics import HOUR
from plant_models.digester import Digester

_LOOK_AHEAD, _LOOK_STEP = 2.0, 2 * HOUR
_RISING = 1.01
"""VFA that gains less than this factor in one of those steps has levelled off."""
_CLEAR_MARGIN, _CLEAR_VFA = 0.03, 0.8
"""An alarm stands until the margin is this much above its level, and VFA this fraction of its."""

CONTRADICTED = (
    "The ekf expects souring, but the digester stays sound, so its margin is in doubt: "
    "fit the [model] to this reactor"
)


def margin(feed: float, critical_feed: float) -> float:
    """Return the fraction of the critical feed that is not used, and no less than -1."""
    return max(-1.0, 1 - feed / critical_feed)


def souring(
    plant: Digester, *, feed: float, least: float, doubt: float, standing: bool, context: Context
) -> str | None:
    """Say why the plant is in danger of souring at this feed, if it is. It runs the plant on.

    `least` is the margin below which there is danger, `doubt` the influent's relative deviation,
    and `standing` whether the alarm is already raised.
    """
    vfa, inhibiting, critical = plant.measure()["vfa"], plant.inhibiting_vfa, plant.critical_feed()
    if standing:
        least, inhibiting = least + _CLEAR_MARGIN, inhibiting * _CLEAR_VFA
    if (left := margin(feed, critical)) < least:
        return (
            f"The margin to souring is {round(100 * left)} %: the methanogens can keep up with "
            f"a feed of about {context.describe('pump', critical)}, "
            f"and it is {context.describe('pump', feed)}"
        )
    if vfa > inhibiting:
        level = context.measure("vfa", "mmol/L").write(vfa)
        return f"VFA is estimated at {level}: at about this level it inhibits the methanogens"
    # An overload leaves the margin whole until VFA inhibits, which is late: so look ahead.
    # Just after a step the influent is a wild guess, so only the sure part of it counts.
    sure, p = 1.0 if standing else 1 / (1 + doubt), plant.parameters
    plant.set_parameters(p | {name: sure * p[name] for name in plant.influent})
    for step in range(1, round(_LOOK_AHEAD / _LOOK_STEP) + 1):
        plant.exponential_step(_LOOK_STEP, feed)
        before, vfa = vfa, plant.measure()["vfa"]
        if vfa > inhibiting:
            return (
                "VFA is rising: at this feed it will inhibit the methanogens in about "
                f"{step * _LOOK_STEP / HOUR:.0f} h"
            )
        if vfa < _RISING * before:
            break
    return None


def mismatch(sensors: Mapping[str, Sensor], context: Context) -> str | None:
    """Say which signal the filter cannot follow, if there is one."""
    for signal, sensor in sensors.items():
        name = context.label(signal)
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
