"""What a proposed set-point or feed would do over the coming days."""

import math
from collections.abc import Container, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from controller_service.config import Reactor
from controller_service.config.emulated_lines import with_lines
from controller_service.config.model import ModelSettings
from controller_service.control import Command, Controller, SetMode, SetSetpoint
from controller_service.control.estimator.ekf import Ekf
from controller_service.control.feeding.amounts import Amount
from controller_service.control.numerics import HOUR, MINUTE
from controller_service.control.stepping.user_code import is_users
from controller_service.errors import InputError
from controller_service.studies.loop import closed_loop
from controller_service.studies.preview_start import Start, from_filter, from_readings
from controller_service.studies.verify.criteria import BIOMASSES
from plant_emulator.scenario import Scenario, SensorSpec
from plant_emulator.twin import Twin
from plant_models import plant_class
from plant_models.base import Plant
from plant_models.digester import Digester
from plant_models.souring import SourLimits

MOST_DAYS = 30.0

_POINTS = 200
_BAND = (0.05, 0.5, 0.95)
_FEWEST, _MOST = 19, 59
"""Plants. The least and the greatest of 19 hold a twentieth nine times in ten."""
_STEPS = {"am2": 27_500, "aerobic": 4_000}
_OTHER_STEPS = 7_000
"""Steps of all plants together: about a second of CPU. The plants' integrators differ."""
_SLOW_STEPS = 2_300
"""For a law that plans: several seconds."""
_FINEST = 10 * MINUTE
_WARN_RISK = 0.05
_LOST = 0.2
"""A culture has washed out at this fraction of the biomass with which it began."""


class Band(BaseModel):
    """One quantity at each of the forecast's times, in its canonical unit."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    low: list[float]
    """One plant in twenty lies below this."""
    median: list[float]
    """Half of the plants lie below this."""
    high: list[float]
    """One plant in twenty lies above this."""


class Forecast(BaseModel):
    """What the change does to each of the plants that the reactor may be. The band is 90 %."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    time: list[float]
    """Days from now."""
    series: dict[str, Band]
    """The controlled signal, methane and vfa as far as the model has them, and `output`."""
    souring_risk: float
    """The fraction of the plants that sour or wash out, or are bound to at this feed."""
    warning: str | None
    """What is wrong with the change, in plain words, if anything is."""
    basis: str
    """What the forecast started from and what it assumes, in plain words."""


class _Path(NamedTuple):
    """One plant's future."""

    rows: list[list[float]]
    sours: float | None
    """When; infinity if it is bound to, but only after the forecast's end."""
    limit: str | None
    """What held the feed back at the end."""


def preview(
    reactor: Reactor,
    saved: Mapping[str, Any],
    *,
    setpoint: float | None = None,
    output: float | None = None,
    feeds: Mapping[str, Amount] | None = None,
    days: float,
) -> Forecast:
    """Forecast the running law at `setpoint`, or a constant feed `output`, for `days`.

    Of several feeds, `output` is the sum in the planned mix; or `feeds` has some of them.
    `saved` is the live controller's `save()`. The same arguments give the same forecast.
    """
    if (setpoint is not None) + (output is not None) + bool(feeds) != 1:
        raise InputError("a preview takes either a set-point or an output")
    if not MINUTE <= days <= MOST_DAYS:
        raise InputError(f"a preview covers from a minute to {MOST_DAYS:g} days")
    live = reactor.controller()
    try:
        live.restore(saved)
        commands: list[Command] = [SetMode(mode="manual", output=output, feeds=dict(feeds or {}))]
        if setpoint is not None:
            commands = [SetSetpoint(value=setpoint), SetMode(mode="auto")]
        elif output == 0:
            commands = [SetMode(mode="stop")]  # which the pump's minimum does not forbid
        for command in commands:
            live.prepare(command)
    except ValueError as error:
        finite = math.isfinite(setpoint or output or 0.0)
        raise InputError(str(error) if finite else "a preview needs a finite number") from None

    kind = _plant_kind(reactor, live)
    modelled = plant_class(kind).outputs
    if setpoint is not None and live.view.law.signal not in modelled:
        raise InputError(
            f"{kind} does not model {live.view.law.signal}, so a set-point for it cannot be "
            "previewed; preview an output instead"
        )
    by_law = setpoint is not None
    is_slow = by_law and live.view.law.slow
    steps, count = _effort(kind, days, reactor.period if by_law else None, is_slow)
    starts, basis = _starts(reactor, live, count)
    names = [
        n for n in dict.fromkeys((live.view.law.signal, "methane", "vfa")) if n and n in modelled
    ]
    names = names or [modelled[0]]

    # A plug-in may read any observer.
    needed = live.view.observers if is_users(live.view.law) else live.view.law.observers()
    ahead = _with_period(reactor, days / steps, needed)
    scenario = with_lines(_scenario(reactor, live, kind), ahead, live.view.mix)
    kept = {*range(0, steps, math.ceil(steps / _POINTS)), steps}
    paths = [
        _follow(ahead, saved, commands, scenario, start, names, kept, days) for start in starts
    ]
    # With these plotting positions the band holds one more plant as often as it says.
    bands = np.quantile([path.rows for path in paths], _BAND, axis=0, method="weibull")
    series = {
        name: Band(low=low, median=median, high=high)
        for name, (low, median, high) in zip(
            [*names, "output"], bands.transpose(2, 0, 1).tolist(), strict=True
        )
    }
    if by_law and ahead.period > 1.5 * reactor.period:
        basis += f" The law steps every {ahead.period / MINUTE:.0f} min here."
    return Forecast(
        time=[days * step / steps for step in sorted(kept)],
        series=series,
        souring_risk=sum(path.sours is not None for path in paths) / count,
        warning=_warning(paths, "sour" if "methane" in modelled else "wash out"),
        basis=basis,
    )


def _ekf(live: Controller) -> Ekf | None:
    """Return the ekf, unless the [model] is of a plant that makes no VFA."""
    ekf, model = live.view.observers.get("ekf"), live.setup.context.model
    digester = model is None or "vfa" in plant_class(model.kind).outputs
    return ekf if digester and isinstance(ekf, Ekf) else None


def _plant_kind(reactor: Reactor, live: Controller) -> str:
    if ekf := _ekf(live):
        return ekf.model.kind.kind
    if (model := _model(reactor)) is None:
        raise InputError(
            f"a preview needs a model of the plant: add [reactors.{reactor.name}.model] with its "
            f'kind, such as "am2", or [reactors.{reactor.name}.observers.ekf]'
        )
    return model.kind


def _model(reactor: Reactor) -> ModelSettings | None:
    """Return the [model], or else the one that follows from the feedstock."""
    belief = reactor.control.context.model
    if reactor.model or belief is None:
        return reactor.model
    return ModelSettings(kind=belief.kind, parameters=dict(belief.parameters))


def _effort(kind: str, days: float, period: float | None, is_slow: bool) -> tuple[int, int]:
    """Share the work out between steps and plants. A law needs its own period, or nearly."""
    budget = _SLOW_STEPS if is_slow else _STEPS.get(kind, _OTHER_STEPS)
    steps = _POINTS
    if period:
        steps = max(round(days / max(period, min(_FINEST, days / _POINTS))), 1)
    steps = min(steps, budget // _FEWEST)
    return steps, min(budget // steps, _MOST)


def _starts(reactor: Reactor, live: Controller, count: int) -> tuple[list[Start], str]:
    generator, ekf = np.random.default_rng(0), _ekf(live)
    readings = {
        name: signal.value
        for name, signal in live.view.signals.items()
        if signal.quality == "good" and signal.value is not None
    }
    if live.view.state == "connecting":
        raise InputError("a preview starts from the plant's readings, and it is not connected")
    if ekf:
        if not ekf.state.mean:
            raise InputError(f"the ekf has had no good reading of {' or '.join(ekf.signals)} yet")
        starts = from_filter(ekf, count, generator)
        source = "the ekf's current estimate and its uncertainty"
        if ekf.model.belief is not live.setup.context.model:
            source += ", on AM2's default parameters"
        if "mismatch" in ekf.warnings():
            source += ", which is in doubt (see the ekf's alarm)"
    else:
        model = _model(reactor)
        assert model is not None
        starts = from_readings(model, live.view.pump.feed, readings, count, generator)
        used = [name for name in readings if name in plant_class(model.kind).outputs]
        source = (
            f"the {model.kind} model's uncertainty, the current "
            f"{', '.join([*used, 'feed'])} and no history, so the band is wide"
        )
    return starts, (
        f"{count} plants drawn from {source}. "
        "The influent and the biomass's health are taken to stay as they are."
    )


def _with_period(reactor: Reactor, period: float, needed: Container[str]) -> Reactor:
    """Return the reactor at another period, with only the observers that are needed."""
    # A forecast is of the mean feed, and of flows as they are.
    control = (
        reactor.control.for_flows()
        .unattended()
        .with_each_pump(
            lambda own: replace(
                own, dosing=None, context=replace(own.context, period=period, dose_window=0.0)
            )
        )
    )
    return replace(
        reactor,
        settings=reactor.settings.model_copy(update={"period": period}),
        emulator=reactor.emulator.model_copy(update={"sensors": {}}),
        control=replace(
            control,
            observers={kind: s for kind, s in control.observers.items() if kind in needed},
            # A plant without noise comes to rest, and that is no stuck sensor.
            signals={n: replace(rules, flat_for=math.inf) for n, rules in control.signals.items()},
        ),
    )


def _scenario(reactor: Reactor, live: Controller, kind: str) -> Scenario:
    """Return the instruments and pump, as the controller has seen them. [emulator] is not used."""
    ekf, pump, sensors = _ekf(live), live.view.pump, {}
    for name, signal in live.view.signals.items():
        every = float(reactor.signals[name].manual)
        if ekf and ekf.state.sensors.get(name, {}).get("taken", 0) > 2:
            interval = ekf.state.sensors[name]["interval"]
            every = interval if interval > HOUR else 0.0
        if name in plant_class(kind).outputs:
            sensors[name] = SensorSpec(source=name, every=every)
        elif signal.value is not None:
            sensors[name] = SensorSpec(constant=signal.value)
    asked = pump.feed if pump.setting is None else pump.setting
    gain = pump.feed / asked if asked and not (pump.wrong_for or reactor.feeds) else 1.0
    return Scenario(kind, sensors, feed=asked, pump_gain=gain if 0.5 < gain < 2 else 1.0)


def _follow(
    reactor: Reactor,
    saved: Mapping[str, Any],
    commands: list[Command],
    scenario: Scenario,
    start: Start,
    names: list[str],
    kept: set[int],
    days: float,
) -> _Path:
    controller = reactor.controller()
    controller.restore({**saved, "task": None})  # a task was made for another period
    for command in commands:
        controller.apply(command)
    twin = Twin(replace(scenario, parameters=start.parameters, start=start.states))
    for name, line in controller.view.lines.items():
        flow = line.output if line.writes else line.pump.setting  # which is a scan older
        twin.pumps[name].command = flow or 0.0
    rows, times, sour, first_vfa = [], [], [], twin.truth.get("vfa", 0.0)
    limits = SourLimits.of(twin.plant)
    can_sour = limits.apply_to(twin.truth)
    for step, decision in enumerate(closed_loop(reactor, controller, twin, days)):
        if step in kept:
            rows.append([*(twin.truth[name] for name in names), decision.output])
            times.append(twin.time)
            sour.append(limits.is_sour(twin.truth) if can_sour else _is_lost(twin.plant, start))

    # A plant that is sour already counts only if the change does not get it out.
    spell = not sour[0] and days * sum(sour) / len(sour) > limits.days
    sours = None
    if spell or (sour[-1] and not _recovering(twin, first_vfa)):
        sours = times[sour.index(True)]
    elif decision.state == "manual" and _past_limit(twin.plant, _dilution(twin)):
        sours = math.inf
    return _Path(rows, sours, "trip" if decision.state == "failsafe" else decision.limit)


def _is_lost(plant: Plant, start: Start) -> bool:
    """Tell whether the culture of a plant that cannot sour has washed out."""
    states = dict(zip(plant.start, plant.state, strict=True))
    return any(states[name] < _LOST * start.states[name] for name in states.keys() & BIOMASSES)


def _dilution(twin: Twin) -> float:
    """The whole flow, of which the plant's influent is the blend."""
    return sum(pump.delivered for pump in twin.pumps.values())


def _recovering(twin: Twin, first_vfa: float) -> bool:
    """Tell whether VFA has fallen, and the methanogens outgrow the feed."""
    if not isinstance(twin.plant, Digester):
        return False
    return twin.truth["vfa"] < 0.9 * first_vfa and _dilution(twin) < twin.plant.critical_feed()


def _past_limit(plant: Plant, feed: float) -> bool:
    limit = plant.critical_feed() if isinstance(plant, Digester) else plant.greatest_dilution()
    return feed > (limit or 0.0)


def _warning(paths: list[_Path], verb: str) -> str | None:
    times = sorted(path.sours for path in paths if path.sours is not None)
    risk = len(times) / len(paths)
    if risk >= _WARN_RISK and len(times) > 1:
        when = times[len(times) // 2]
        if when == math.inf:
            how_soon = "after the forecast's end"
        elif when >= 2:
            how_soon = f"in about {when:.0f} days"
        else:
            how_soon = f"in about {when / HOUR:.0f} hours" if when >= 2 * HOUR else "at once"
        chance = "is likely to" if risk > 0.5 else "may"
        return f"The reactor {chance} {verb} {how_soon}: the risk is {100 * risk:.0f} %"
    causes = {
        "trip": "an alarm trips, and the pump is at its trip value",
        "guard": "the guard cuts the feed back",
        "ramp": "the feed is still returning from a long cut",
        "max": "the pump is at its maximum",
        "min": "the pump is at its minimum",
    }
    for limit, cause in causes.items():
        if sum(path.limit == limit for path in paths) > len(paths) / 2:
            return f"The set-point may not be reached: at the forecast's end {cause}"
    return None
