"""Which set-points a feed within the pump's limits can hold, according to the model."""

from controller_service.config.model import ModelSettings
from controller_service.control.component import AnyLaw
from controller_service.control.feeding.limits import Limits
from controller_service.control.feeding.programme import Plan
from controller_service.control.settings import ControllerSetup
from controller_service.control.stepping.building import build_law

_POINTS = 200


def steady_curve(
    model: ModelSettings, low: float = 0.0, high: float = float("inf")
) -> dict[str, list[float]]:
    """Return each output, and `dilution`, along the working steady states from `low` to `high`.

    It is empty for a plant that has no closed form for them.
    """
    plant = model.plant()
    greatest = plant.greatest_dilution()
    if not greatest:
        return {}
    first, last = max(low, greatest * 1e-9), min(high, greatest * (1 - 1e-12))
    curve: dict[str, list[float]] = {name: [] for name in ("dilution", *plant.outputs)}
    for index in range(_POINTS + 1 if first <= last else 0):
        # Closer together towards the end, where the curve turns over.
        dilution = last - (last - first) * (1 - index / _POINTS) ** 2
        if state := plant.steady_state(dilution):
            plant.state = state
            for name, value in {"dilution": dilution, **plant.measure()}.items():
                curve[name].append(value)
    return curve


def check_reach(model: ModelSettings | None, limits: Limits, law: AnyLaw) -> None:
    """Raise `ValueError`, with the range that can be held, if the law's set-point cannot be."""
    if model is None or law.setpoint is None or law.signal is None:
        return
    levels = steady_curve(model, limits.low, limits.high).get(law.signal)
    if levels is None:
        return
    if not levels:
        raise ValueError("by the [model], even the pump's minimum washes the reactor out")
    low, high = round(min(levels), 6), max(levels)
    if not low <= law.setpoint <= high:
        asked, span = (law.context.describe(law.signal, *v) for v in ([law.setpoint], [low, high]))
        raise ValueError(
            f"by the [model], no feed within the pump's limits holds {law.signal} at {asked}; "
            f"it can be held from {span}"
        )


def check_plan_reach(
    model: ModelSettings | None, setup: ControllerSetup, law: AnyLaw, plan: Plan
) -> None:
    """Do the same for each set-point of a programme."""
    values = [step.value for step in plan.steps] if plan.target == "setpoint" else []
    for value in {min(values), max(values)} if values else ():
        check_reach(model, setup.limits, build_law(setup, law.kind, law.with_setpoint(value)))
