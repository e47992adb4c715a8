"""What every plant offers. Times are in days, and values in the canonical units."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar

WORKING, INHIBITED = "working", "inhibited"
"""The branches on which every biomass lives: below, and above, the peak of Haldane's curve."""

Equilibria = dict[str, Sequence[float] | None]
"""The state on each branch. None where the branch has none at this dilution rate."""


class PlantError(ValueError):
    """The plant cannot be built, or cannot be integrated, as asked."""


class Plant(ABC):
    """A system of differential equations, driven by one feed."""

    kind: ClassVar[str]
    defaults: ClassVar[Mapping[str, float]]
    """Every parameter."""
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """How uncertain the defaults are."""
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    """Parameters, beside the influent, for which zero makes sense."""
    influent: ClassVar[tuple[str, ...]]
    """The parameters that a stronger or weaker influent scales."""
    growth: ClassVar[tuple[str, ...]]
    """The parameters that a toxic pulse scales."""
    start: ClassVar[Mapping[str, float]]
    """Every state, in order, with its default initial value."""
    outputs: ClassVar[tuple[str, ...]]
    """The keys of `measure`."""
    actuator: ClassVar[str] = "1/d"
    """The feed's unit."""
    takes_arrays: ClassVar[bool] = False
    """Whether parameters and states may be arrays, one entry for each plant. `fit` needs that."""
    inlet_signals: ClassVar[Mapping[str, str]] = {}
    """The signals that measure a parameter of the influent."""
    fractions: ClassVar[tuple[str, ...]] = ()
    """The parameters that cannot exceed one."""
    shares: ClassVar[tuple[str, ...]] = ()
    """The parameters of the influent that the first of `influent` multiplies."""
    cations: ClassVar[str | None] = None
    anions: ClassVar[str | None] = None
    """The parameters for those in the feed, in mol/L. With no `anions`, `cations` is the net."""

    def __init__(
        self,
        parameters: Mapping[str, float] | None = None,
        start: Mapping[str, float] | None = None,
    ) -> None:
        """`start` gives states by name, over the steady state at its `dilution` if it has one."""
        self.set_parameters({**self.defaults, **(parameters or {})})
        self.state: list[float] = list(self.start.values())
        if not start:
            return
        if "dilution" in start:
            steady = self.steady_state(start["dilution"])
            if steady is None:
                raise PlantError(
                    f"{self.kind} has no working steady state at a dilution of "
                    f"{start['dilution']:g} 1/d"
                )
            self.state = steady
        self.state = [start.get(name, x) for name, x in zip(self.start, self.state, strict=True)]

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        self.parameters = dict(parameters)

    @classmethod
    def inlet_parameters(cls) -> tuple[str, ...]:
        """Name all that say what the feed holds. They are zero for water."""
        named = (name for name in cls.defaults if name.endswith("_in"))
        return tuple(dict.fromkeys((*cls.influent, *cls.shares, *named)))

    @classmethod
    def add_ions(cls, parameters: dict[str, float], charge: float) -> None:
        """Put so many mol/L of a strong base into the feed, or below zero of a strong acid."""
        if charge < 0 and cls.anions:
            parameters[cls.anions] -= charge
        elif cls.cations:
            parameters[cls.cations] += charge

    @abstractmethod
    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        """Return the rate of change of each state."""

    @abstractmethod
    def measure(self) -> dict[str, float]:
        """Return the true value of each output."""

    def steady_state(self, dilution: float) -> list[float] | None:
        """Return the stable steady state with all biomass alive, if there is one."""
        return None

    @classmethod
    def has_steady_states(cls) -> bool:
        """Tell whether `steady_state` has been written for this plant."""
        return cls.steady_state is not Plant.steady_state

    def equilibria(self, dilution: float) -> Equilibria:
        """Return every equilibrium, "washout" among them; or else the working one alone."""
        return {WORKING: self.steady_state(dilution)}

    def greatest_dilution(self) -> float | None:
        """Return where `steady_state` ends, if a closed form gives it."""
        return None

    def advance(self, dt: float, feed: float) -> None:
        """Integrate over `dt` days with the feed held."""
        from scipy.integrate import odeint

        states, report = odeint(
            lambda state, _: self.derivatives(state.tolist(), feed),
            self.state,
            [0.0, dt],
            rtol=1e-9,
            atol=1e-12,
            mxstep=100_000,
            full_output=True,
        )
        if report["message"] != "Integration successful.":
            raise PlantError(f"{self.kind} could not be integrated: {report['message']}")
        self.state = [max(x, 0.0) for x in states[1].tolist()]
