"""A plant model as the Kalman filter sees it: in logarithms, with its parameters as unknowns.

A point holds the logarithms of the states, then those of a factor on the influent, a factor on the
methanogens' growth, and a factor on each parameter. Logarithms keep all of them positive, and make
methane, a product, nearly linear. The equations are the plant's own; slopes are difference
quotients, for which the plant is given arrays.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from controller_service.control.component import Belief
from controller_service.control.numerics import clip
from controller_service.control.signals.table import SIGNALS
from plant_models.digester import Digester

Array = NDArray[np.float64]

FLOORS = {name: SIGNALS[name].little for name in ("vfa", "cod", "bod", "methane", "fos_tac")}
"""The signals that the filter can use. Below its floor, a reading says only "very little"."""

_MOST_STEPS = 40
_STEP_TIMES_RATE = 0.5
_DIFFERENCE = 1e-7
_WIDE_RANGE = 1.5
"""The top of a range over its bottom."""
_MOST_SPREAD = 0.2
"""With more doubt than this in a dozen parameters, a linearised filter diverges."""


def _prior(value: float, low: float, high: float) -> tuple[float, float]:
    """Return a parameter's likeliest value, and the deviation of its logarithm.

    Two deviations either way span the range, and more where the model's value lies at its edge.
    """
    middle = (low + high) / 2
    if high > _WIDE_RANGE * low and value:
        # A fit gives such ranges. Its parameters go together, so only its own values fit the log.
        return value, min(math.log(high / (low or value / 3)) / 4, _MOST_SPREAD)
    if high == low:
        return low, 0.0
    return middle, min(max((high - low) / 4, abs(value - middle) / 1.5) / middle, _MOST_SPREAD)


class Model:
    """Turns points into plants. A subclass may tune the filter for one kind of plant.

    The tuning is in deviations of logarithms, by name; "*" stands for every other state.
    """

    at_start: ClassVar[Mapping[str, float]] = {"*": 0.7, "influent": 0.2, "activity": 0.03}
    start_drift: ClassVar[Mapping[str, float]] = {"*": 0.1}
    """Per root of a day, while a poor first guess wears off."""
    after_gap: ClassVar[Mapping[str, float]] = {"*": 0.3, "influent": 0.15, "activity": 0.05}
    when_lost: ClassVar[Sequence[Mapping[str, float]]] = ({"*": 0.5, "influent": 0.8},)
    """Per unit of a huge innovation, for each cause that moves several unknowns together."""
    when_lost_alone: ClassVar[Mapping[str, float]] = {"*": 0.3, "influent": 0.3, "activity": 0.2}
    upsets: ClassVar[Sequence[tuple[str, float, float]]] = (
        ("influent", 0.4, 1 / 30),
        ("activity", 0.4, 1 / 60),
    )
    """What may change in a step, its usual size, and how often per day."""
    gas_meter: ClassVar[Mapping[str, float]] = {}
    """The parameter that a wrong gas meter is blamed on, then what must move with it."""

    def __init__(self, kind: type[Digester], belief: Belief) -> None:
        self.kind, self.belief = kind, belief
        self.names = (*kind.start, "influent", "activity", *kind.defaults)
        self.size, self.states = len(self.names), len(kind.start)
        self.influent, self.activity = self.states, self.states + 1
        self.floors = [kind.floors.get(name, 0.0) for name in kind.start]
        values = [(name, belief.parameters[name]) for name in kind.defaults]
        priors = [_prior(value, *belief.ranges.get(name, (value, value))) for name, value in values]
        self.centres = [centre for centre, _ in priors]
        """What each parameter's factor multiplies."""
        self.spread = np.array([0.0] * (self.states + 2) + [spread for _, spread in priors])
        """The deviation of each parameter's logarithm."""

        # From a point to the logarithms of the states and parameters, with both factors folded in.
        fold = np.eye(self.size)
        fold[[self.names.index(name) for name in kind.influent], self.influent] = 1.0
        fold[[self.names.index(name) for name in kind.growth], self.activity] = 1.0
        self._fold = np.delete(fold, [self.influent, self.activity], axis=0)
        self._scale = np.array([1.0] * self.states + self.centres)
        self._floors = np.array(self.floors)[:, None]
        self._identity = np.eye(self.states, self.size)
        self._nudges = np.exp(self._fold @ (_DIFFERENCE * np.eye(self.size, self.size + 1, 1)))
        self.low, self.high = self._bounds()

    def vector(self, by_name: Mapping[str, float]) -> Array:
        """Lay a table of the tuning out as a point."""
        states = dict.fromkeys(self.kind.start, by_name.get("*", 0.0))
        return np.array([by_name.get(name, states.get(name, 0.0)) for name in self.names])

    def plant(self, point: Array) -> Digester:
        values = self._values(point).tolist()
        plant = self._with_parameters(values)
        plant.state = [x - f if x > f else 0.0 for x, f in zip(values, self.floors, strict=False)]
        return plant

    def plants_around(self, point: Array, copies: int = 0) -> Digester:
        """Return a plant of arrays: the point, each coordinate nudged in turn, and then copies."""
        nudges = self._nudges
        if copies:
            nudges = np.hstack([nudges, np.ones((len(nudges), copies))])
        values = self._values(point)[:, None] * nudges
        plants = self._with_parameters(values)
        plants.state = list(values[: self.states] - self._floors)
        return plants

    def _values(self, point: Array) -> Array:
        values: Array = np.exp(self._fold.dot(point)) * self._scale
        return values

    def _with_parameters(self, values: Any) -> Digester:
        return self.kind(dict(zip(self.kind.defaults, values[self.states :], strict=True)))

    def logarithms(self, state: Sequence[float]) -> list[float]:
        """Return the first coordinates of the point with this state."""
        return [math.log(max(x + f, 1e-30)) for x, f in zip(state, self.floors, strict=True)]

    def advance(self, plant: Digester, feed: float, dt: float) -> None:
        steps = _steps(plant, feed, dt)
        for _ in range(steps):
            plant.exponential_step(dt / steps, feed)

    def linearise(self, point: Array, feed: float, dt: float) -> tuple[list[float], Array]:
        """Return the states' logarithms after `dt`, and their slopes by each coordinate."""
        plant, around, count = self.plant(point), self.plants_around(point), self.states
        steps, identity = _steps(plant, feed, dt), self._identity[:, :count]
        slopes = self._identity * np.add(plant.state, self.floors)[:, None]
        for _ in range(steps):
            middle = np.add(plant.exponential_step(dt / steps, feed), self.floors)
            nudged = middle[:, None] * self._nudges[:count] - self._floors
            jacobian = quotients(np.array(around.derivatives(list(nudged), feed)))
            # The implicit midpoint rule, on the equations of the sensitivities.
            by_state = jacobian[:, :count] / np.maximum(middle, 1e-30)
            change = by_state @ slopes
            change[:, count:] += jacobian[:, count:]
            slopes += np.linalg.solve(identity * (steps / dt) - by_state / 2, change)
        after = self.logarithms(plant.state)
        return after, slopes / np.exp(after)[:, None]

    def log_levels(self, plant: Digester) -> dict[str, float]:
        """Return the logarithm of what each signal should read, plus its floor."""
        outputs = plant.measure()
        return {n: math.log(outputs[n] + floor) for n, floor in FLOORS.items() if n in outputs}

    def signal_slopes(self, point: Array, signals: Sequence[str]) -> dict[str, Array]:
        """Return the slopes of `log_levels` by each coordinate."""
        outputs = self.plants_around(point).measure()
        levels = np.log([outputs[name] + FLOORS[name] for name in signals])
        return dict(zip(signals, quotients(levels), strict=True))

    def health(self, point: Array) -> tuple[list[float], Array]:
        """Return the influent's strength, the activity and the critical feed.

        The first two are relative to the belief. With them come the slopes of their logarithms.
        """
        plants, believed = self.plants_around(point), self.belief.parameters
        values = np.ones((3, self.size + 1))
        if believed_load := self._load(believed):
            values[0] = self._load(plants.parameters) / believed_load
        values[1] = plants.parameters[self.kind.growth[0]] / believed[self.kind.growth[0]]
        values[2] = plants.critical_feed()
        return values[:, 0].tolist(), quotients(np.log(values))

    def _load(self, parameters: Mapping[str, float]) -> float:
        return sum(parameters[name] for name in self.kind.influent)

    def at_rest(self, feed: float) -> Digester:
        """Return the likeliest plant, in steady state at this feed or the nearest that it bears."""
        plant = self.plant(np.zeros(self.size))
        most = plant.greatest_dilution() or feed
        steady = plant.steady_state(clip(feed, 0.02 * most, 0.9 * most) if feed else most / 2)
        plant.state = steady or list(self.kind.start.values())
        return plant

    def _bounds(self) -> tuple[Array, Array]:
        """Whatever the readings, a point stays where the equations can be integrated."""
        low, high = np.full(self.size, -2.0), np.full(self.size, 2.0)
        low[self.influent], high[self.influent], low[self.activity] = -5.0, 4.0, -6.0
        for index, usual in enumerate(self.logarithms(self._usual_state())):
            floor = self.floors[index]
            low[index], high[index] = math.log(floor) if floor else usual - 9, usual + 8
        return low, high

    def _usual_state(self) -> Sequence[float]:
        return self.at_rest(0.0).state

    def guess(self, feed: float, readings: Mapping[str, float]) -> Array:
        """Return a first point. Unless a subclass knows better, the readings come later."""
        point = np.zeros(self.size)
        point[: self.states] = self.logarithms(self.at_rest(feed).state)
        return point.clip(self.low, self.high)

    def guess_at_rest(self, point: Array, feed: float) -> Array:
        """Return a point that reads like this one, but whose factors let it rest at this feed."""
        return point


def _steps(plant: Digester, feed: float, dt: float) -> int:
    return min(int(dt * plant.fastest_rate(feed) / _STEP_TIMES_RATE) + 1, _MOST_STEPS)


def quotients(values: Array) -> Array:
    """Return the slopes by each coordinate, of something that `plants_around` have given."""
    return (values[..., 1:] - values[..., :1]) / _DIFFERENCE
