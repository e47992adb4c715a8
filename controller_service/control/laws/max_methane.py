"""Dimitrova and Krastanov's extremum seeking."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from controller_service.control import snapshot
from controller_service.control.component import Context, Law, Sample, named_signals
from controller_service.control.laws import fibonacci
from controller_service.control.laws.adaptive_gain import BetaRange
from controller_service.control.laws.settling import Settling
from controller_service.control.numerics import clip
from controller_service.control.parameters import Duration, Level, Positive, Unit

_HOLDING = 3
_FLATTER = 2.5
"""Near the peak, a set-point must move this many times further than beta to the same effect."""
_GIVE_UP_BELOW = 0.8
"""Of the best so far. A probe that sinks below it is given up before it starves the reactor."""
_CONSISTENT = 0.005
"""A finished search whose values disagree by more has seen two different plants."""
_REFERENCE_WINDOWS = 5
_ANY_LEVEL = (1e-6, 1e7)


class MaxMethaneSettings(BetaRange):
    """Dimitrova's search for the feed that gives most methane. Needs on-line methane."""

    beta: Positive | None = None
    """The gain to try first, to the nearest step. By default the geometric mean of its limits."""
    tolerance: Annotated[float, Field(ge=0.005, le=0.3), Unit("")] = 0.05
    """The search's finest step in beta, as a fraction. It begins with steps three times as long."""
    change: Positive = 0.003
    """By what fraction methane must move, beyond its noise, for a new search to begin."""
    window: Duration | None = None
    """Methane is averaged over this time, and a probe takes at least four. By default the whole
    days in which 1.5 reactor volumes are fed."""
    signal: str | None = None
    """With a signal, such as bod, the search moves an inner set-point for it, and beta adapts."""
    level_min: Level | None = None
    """The lowest inner set-point."""
    level_max: Level | None = None
    """The highest inner set-point, such as a discharge limit."""
    adaptation: Positive = 0.5
    """How fast beta follows the inner set-point: the paper's C."""

    @model_validator(mode="after")
    def _levels(self) -> Self:
        self.check_start(self.beta)
        if self.signal is None and (self.level_min or self.level_max):
            raise ValueError("level_min and level_max need a signal")
        if (self.level_min or _ANY_LEVEL[0]) >= (self.level_max or _ANY_LEVEL[1]):
            raise ValueError("level_min must be below level_max")
        return self


@dataclass(slots=True)
class MaxMethaneState:
    stage: int = 1
    """1 brackets the peak, 2 narrows the bracket, 3 holds."""
    beta: float | None = None
    origin: float | None = None
    """The beta, or the inner set-point, at position zero."""
    position: float = 0.0
    grid: list[float] = field(default_factory=list)
    """The step and the limits under which the probes were taken."""
    probes: list[fibonacci.Probe] = field(default_factory=list)
    level: float | None = None
    """The signal, smoothed."""
    held: float | None = None
    """The steady methane flow at the optimum."""
    held_windows: int = 0
    """How many windows it is the mean of."""
    settled: bool = False
    searches: int = 1
    settling: dict[str, Any] = field(default_factory=dict)


class MaxMethane(Law[MaxMethaneSettings, MaxMethaneState]):
    """Sections 1 and 3 of "Output feedback stabilization of an anaerobic digestion model".

        D = beta Q,    beta = origin exp(tolerance position)

    Any admissible beta is stable, so each is held until Q is steady. Stage I brackets the greatest
    Q, and stage II narrows the bracket by Fibonacci's search. The law then stays at the peak until
    Q moves. With a signal, the search moves the set-point of `adaptive_gain` in place of beta.
    """

    kind = "max_methane"
    Settings = MaxMethaneSettings
    State = MaxMethaneState
    follows_methane = True

    def __init__(self, settings: MaxMethaneSettings, context: Context) -> None:
        super().__init__(settings, context)
        p = settings
        step, low, high = p.tolerance, p.beta_min, p.beta_max
        if p.signal:
            step *= _FLATTER
            low, high = p.level_min or _ANY_LEVEL[0], p.level_max or _ANY_LEVEL[1]
        # A whole number of steps spans the range, so that either limit can be reached.
        span = math.log(high / low)
        self._grid = [span / max(1, round(span / step)), low, high]

    @property
    def needs(self) -> tuple[str, ...]:
        return named_signals("methane", self.settings.signal)

    @property
    def _beta(self) -> float:
        return self.state.beta or self.settings.beta or self.settings.middle

    @property
    def _target(self) -> float | None:
        """The beta, or the inner set-point, that is being tried or held."""
        x = self.state
        return x.origin and x.origin * math.exp(x.grid[0] * x.position)

    def step(self, sample: Sample) -> float:
        p, x, methane = self.settings, self.state, sample.values["methane"]
        settling = Settling(**x.settling) if x.settling else Settling()
        if x.grid != self._grid:
            self._search_from(self._target if p.signal else self._beta)
            settling.begin()
        if p.signal:
            level = sample.values[p.signal]
            x.level = level + ((x.level or level) - level) * math.exp(-sample.dt)

        if not sample.in_control:
            # Methane under another feed says nothing of this probe. The finished ones still hold.
            settling.begin()
            x.settled = False
        elif settling.add(methane, sample.feed, sample.dt, p.window) and self._judge(settling):
            settling.begin()
        x.settling = snapshot.dump(settling)

        beta, target = self._beta, self._target
        if p.signal and target:
            beta = p.adapt(beta, p.adaptation, sample.values[p.signal] - target, sample)
        x.beta = clip(beta if p.signal else target or beta, p.beta_min, p.beta_max)
        return x.beta * methane

    def _search_from(self, origin: float | None) -> None:
        p, x, (step, low, high) = self.settings, self.state, self._grid
        x.stage, x.position, x.probes, x.held, x.grid = 1, 0.0, [], None, list(self._grid)
        if origin is None and (p.level_min or p.level_max):
            # Even the first probe must keep to a limit that the operator has set.
            origin = 0.7 * high if p.level_max else 1.5 * low
        x.origin = origin and low * math.exp(
            step * round(math.log(clip(origin, low, high) / low) / step)
        )

    def _judge(self, settling: Settling) -> bool:
        """Act on a window that has just ended. Tell whether a new measurement begins."""
        x = self.state
        best = max((value for _, value in x.probes), default=0.0)
        if x.stage != _HOLDING:
            give_up = settling.sinks_below(_GIVE_UP_BELOW * best or max(settling.means) / 2)
            if settling.steady or give_up:
                self._record(settling.level)
            return settling.steady or give_up

        changed = self._has_changed(settling, best)
        if changed:
            self._search_again(self._target)
        return changed

    def _has_changed(self, settling: Settling, best: float) -> bool:
        x, change, methane = self.state, self.settings.change, settling.means[-1]
        if not x.settled:
            # On the way to the peak, or back to it after an interruption.
            x.settled = settling.steady
            if not x.settled:
                return False
            if x.held is None:
                x.held, x.held_windows = settling.level, 0
                # Both are means of two windows, and each has its noise.
                return settling.differs(best, change + _CONSISTENT, 3 * math.sqrt(2), windows=2)
        assert x.held is not None
        if not x.held_windows:
            # The first steady windows may hold the tail of the last step: keep them out of the
            # reference, which is judged far more finely than a probe.
            jumped = settling.differs(x.held, change + 2 * _CONSISTENT, 4 * math.sqrt(2))
            x.held, x.held_windows = methane, 1
            return jumped
        # One window shows a jump, and several show a small shift. The reference's own noise counts.
        for windows in (1, min(x.held_windows, _REFERENCE_WINDOWS)):
            errors = 4 * math.sqrt(1 + windows / x.held_windows)
            if settling.differs(x.held, change, errors, windows):
                return True
        if x.held_windows < 2 * _REFERENCE_WINDOWS:
            x.held_windows += 1
            x.held += (methane - x.held) / x.held_windows
        return False

    def _search_again(self, origin: float | None) -> None:
        self._search_from(origin)
        self.state.searches += 1

    def _record(self, methane: float) -> None:
        """Note the finished probe, and choose the next."""
        x, (step, low, high) = self.state, self._grid
        if x.origin is None:
            # The first probe ran at a fixed beta, and shows what level of the signal is natural.
            x.origin = clip(x.level or low, low, high)
        x.probes.append([x.position, methane])
        lowest = math.ceil(math.log(low / x.origin) / step - 1e-9)
        highest = math.floor(math.log(high / x.origin) / step + 1e-9)
        strides = fibonacci.FAR if x.searches == 1 else fibonacci.NEAR
        if following := fibonacci.next_probe(x.probes, lowest, highest, strides):
            x.stage, x.position = following[0], float(following[1])
            return
        x.stage, x.position, x.settled = _HOLDING, fibonacci.peak(x.probes), False
        below, best, above = fibonacci.bracket(x.probes)
        if below and above:
            # A smooth peak has no cliff beside it: the plant changed between these probes.
            allowed = 2 * _CONSISTENT + 12 * self.settings.tolerance**2
            if min(below[1], above[1]) < (1 - allowed) * best[1]:
                self._search_again(self._target)

    def align(self, sample: Sample, output: float) -> None:
        p, x, methane = self.settings, self.state, sample.values["methane"]
        # A search that is under way keeps its place; the controller fades the difference.
        if methane > 0 and (p.signal or not x.probes):
            x.beta = p.inside(output / methane)
            if not p.signal:
                self._search_from(x.beta)

    def terms(self) -> dict[str, float]:
        x = self.state
        terms = {
            "beta": self._beta,
            "stage": float(x.stage),
            "probes": float(len(x.probes)),
            "searches": float(x.searches),
            "best_methane": max((value for _, value in x.probes), default=0.0),
        }
        if self.settings.signal:
            terms["inner_setpoint"] = self._target or x.level or 0.0
        return terms
