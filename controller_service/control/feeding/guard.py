"""Overrides that stand above every law: a cut-back, and a restart feed.

A restart feed needs sound acids and pH. Without limits of your own, that is below 25 mmol/L or a
FOS/TAC of 0.5, and above pH 6.5. With methane alone, it tries three feeds of 12 hours, two days
apart, and then waits for you.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from controller_service.control.component import AnyLaw, Context
from controller_service.control.numerics import HOUR, clip
from controller_service.control.parameters import Duration, Output, Parameters, Positive, Unit
from controller_service.control.signals.table import HEALTHY_FOS_TAC, HEALTHY_PH, HEALTHY_VFA, known

_Vfa = Annotated[float, Field(gt=0), Unit("vfa")]
_Ph = Annotated[float, Field(gt=0, lt=14), Unit("")]

# A law has stalled if it asks for less than this fraction of the restart feed, for want of gas.
# One that asks for little while gas flows is just running a lightly loaded reactor.
_STALLED = 0.2
_NO_GAS, _GAS_AGAIN = 0.5, 5.0  # mmol/L/d; a working digester makes tens
# With no signal that tells a soured reactor from a starved one, the restart feed comes in trials.
_TRIAL_LENGTH = 12 * HOUR
_TRIAL_PAUSE = 2.0
_TRIALS = 3


class GuardSettings(Parameters):
    """Overrides that apply to every law, in auto."""

    vfa_high: _Vfa | None = None
    """The VFA at which the cut-back begins."""
    vfa_stop: _Vfa | None = None
    """The VFA at which the feed is cut to the pump's minimum. By default 1.5 times vfa_high."""
    ph_low: _Ph | None = None
    """The pH at which the cut-back begins."""
    ph_stop: _Ph | None = None
    """The pH at which the feed is cut to the pump's minimum. By default 0.4 below ph_low."""
    fos_tac_high: Positive | None = None
    """The FOS/TAC at which the cut-back begins."""
    fos_tac_stop: Positive | None = None
    """The FOS/TAC at which the feed is cut to that minimum. By default 1.5 times fos_tac_high."""
    restart: bool = True
    """Whether a law that follows methane gets a restart feed when it has stalled."""
    restart_feed: Output | None = None
    """That feed. By default 5 % of the pump's maximum."""
    restart_after: Duration = 2 * HOUR
    """How long the law must have stalled first."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.vfa_stop is not None and not (self.vfa_high and self.vfa_high < self.vfa_stop):
            raise ValueError("vfa_stop needs a vfa_high below it")
        if self.fos_tac_stop and not (self.fos_tac_high and self.fos_tac_high < self.fos_tac_stop):
            raise ValueError("fos_tac_stop needs a fos_tac_high below it")
        if self.ph_stop is not None and not (self.ph_low and self.ph_low > self.ph_stop):
            raise ValueError("ph_stop needs a ph_low above it")
        return self

    def levels(self) -> dict[str, tuple[float, float]]:
        """Return, by signal, where the cut-back begins and where it is complete."""
        found = {}
        if high := self.vfa_high:
            found["vfa"] = high, self.vfa_stop or 1.5 * high
        if low := self.ph_low:
            found["ph"] = low, self.ph_stop or low - 0.4
        if high := self.fos_tac_high:
            found["fos_tac"] = high, self.fos_tac_stop or 1.5 * high
        return found


@dataclass(slots=True)
class GuardState:
    vfa_factor: float = 1.0
    ph_factor: float = 1.0
    fos_tac_factor: float = 1.0
    stalled_for: float = 0.0
    dosed_for: float = 0.0
    doses: int = 0
    floor: float = 0.0


class Guard:
    """Decides what fraction of the law's feed may pass, and the least feed while restarting."""

    def __init__(self, settings: GuardSettings, context: Context) -> None:
        self.settings = settings
        self.state = GuardState()
        self._signals, self._levels = context.signals, settings.levels()
        self._restart_feed = settings.restart_feed or 0.05 * context.high

    def factor(self, values: Mapping[str, float]) -> float:
        """Return that fraction, from 1 down to 0.

        A cut-back outlasts the failure of its sensor: a starved reactor recovers in days, a
        soured one in months.
        """
        levels, state = self._levels, self.state
        if not levels:
            return 1.0
        vfa = _taper(values.get("vfa"), levels.get("vfa"), state.vfa_factor)
        ph = _taper(values.get("ph"), levels.get("ph"), state.ph_factor)
        ratio = _taper(values.get("fos_tac"), levels.get("fos_tac"), state.fos_tac_factor)
        state.vfa_factor, state.ph_factor, state.fos_tac_factor = vfa, ph, ratio
        return min(vfa, ph, ratio)

    @property
    def cause(self) -> str:
        state = self.state
        if state.fos_tac_factor < min(state.vfa_factor, state.ph_factor):
            return "FOS/TAC is high"
        return "VFA is high" if state.vfa_factor <= state.ph_factor else "pH is low"

    def floor(self, law: AnyLaw, demand: float, values: Mapping[str, float], dt: float) -> float:
        """Return the restart feed if the law has stalled on a healthy reactor, else zero.

        A soured reactor makes no gas either. With no signal that tells the two apart, the feed
        comes as a few small doses, and then it is the operator's turn.
        """
        state = self.state
        needed = self._restart_feed * (1.0 if state.floor else _STALLED)
        gas = values["methane"] >= (_GAS_AGAIN if state.floor else _NO_GAS)
        if demand >= needed or gas or not self.settings.restart:
            if state.stalled_for:
                self.reset_restart()
            return 0.0
        state.stalled_for += dt
        healthy = self._healthy(law, values)
        if healthy is None and state.floor:
            state.dosed_for += dt
            if state.dosed_for >= _TRIAL_LENGTH:
                state.doses, state.dosed_for, state.stalled_for = state.doses + 1, 0.0, dt
        wait = _TRIAL_PAUSE if state.doses else self.settings.restart_after
        allowed = state.doses < _TRIALS if healthy is None else healthy
        state.floor = self._restart_feed if allowed and state.stalled_for >= wait else 0.0
        return state.floor

    def reset_restart(self) -> None:
        """Forget a restart that is under way, or that has been given up."""
        state = self.state
        state.stalled_for, state.dosed_for, state.doses, state.floor = 0.0, 0.0, 0, 0.0

    @property
    def restart_message(self) -> str | None:
        """What the operator should know about a stalled law, if anything."""
        state = self.state
        if state.floor:
            return "There is too little gas for the law to feed: a restart feed is running"
        if state.doses >= _TRIALS:
            return "Restart feeds brought no gas back: check the reactor, then choose auto again"
        if state.doses or state.stalled_for >= self.settings.restart_after:
            return "The law has stopped feeding, and the reactor may be soured: no restart feed"
        return None

    def _healthy(self, law: AnyLaw, values: Mapping[str, float]) -> bool | None:
        """Tell whether the reactor is known not to be soured; None if no signal can tell."""
        ranges = {
            "vfa": (0.0, self.settings.vfa_high or HEALTHY_VFA),
            "fos_tac": (0.0, self.settings.fos_tac_high or HEALTHY_FOS_TAC),
            "ph": (self.settings.ph_low or HEALTHY_PH, 14.0),
        }
        if law.signal and known(law.signal).is_load and law.setpoint is not None:
            ranges[law.signal] = (0.0, law.setpoint)
        verdicts = [
            name in values and low <= values[name] <= high
            for name, (low, high) in ranges.items()
            if name in self._signals
        ]
        return all(verdicts) if verdicts else None


def _taper(value: float | None, levels: tuple[float, float] | None, last: float) -> float:
    if levels is None:
        return 1.0
    start, stop = levels
    return last if value is None else clip((stop - value) / (stop - start), 0.0, 1.0)
