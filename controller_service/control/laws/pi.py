"""Proportional-integral control, tuned by hand or by internal model control (IMC)."""

from dataclasses import dataclass
from typing import Self

from pydantic import model_validator

from controller_service.control.component import Context, Law, Sample
from controller_service.control.numerics import clip, integrate_within
from controller_service.control.parameters import Delay, Duration, Level, Number, Output, Parameters


class PISettings(Parameters):
    """A PI controller. It holds any signal at a set-point. Needs its gains, or a step test."""

    signal: str
    """The controlled signal."""
    setpoint: Level
    """Where to hold it."""
    gain: Number | None = None
    """Output per unit of error. Positive where more feed raises the signal."""
    integral_time: Duration | None = None
    """The time in which the integral repeats the proportional term."""
    step_gain: Number | None = None
    """From a step test: the signal's final change per unit change of output."""
    step_time_constant: Duration | None = None
    """From a step test: the time to 63 % of that change, after the delay."""
    step_delay: Delay = 0.0
    """From a step test: the dead time."""
    closed_loop_time: Duration | None = None
    """IMC's lambda. By default a fifth of the time constant, and at least 1.7 dead times."""
    bias: Output | None = None
    """The integral at the very first step. By default the feed found at the pump."""

    @model_validator(mode="after")
    def _one_tuning(self) -> Self:
        by_hand = self.gain, self.integral_time
        by_step = self.step_gain, self.step_time_constant
        given = [pair for pair in (by_hand, by_step) if pair != (None, None)]
        if len(given) != 1 or not all(given[0]):
            raise ValueError(
                "give either gain and integral_time, or step_gain and step_time_constant; "
                "none of them may be zero"
            )
        return self


@dataclass(slots=True)
class PIState:
    integral: float | None = None
    proportional: float = 0.0


class PI(Law[PISettings, PIState]):
    """D = gain e + I,  dI/dt = gain e / integral_time,  e = setpoint - signal.

    The integral is a backward rectangle, and stops where the output could not follow it.
    IMC for a first-order response K exp(-theta s) / (tau s + 1) gives gain =
    tau / (K (lambda + theta)) and integral_time = tau. Holding the output for a period adds
    half a period to theta.
    """

    kind = "pi"
    Settings = PISettings
    State = PIState
    actuators = ("1/d", "g/L")

    def __init__(self, settings: PISettings, context: Context) -> None:
        super().__init__(settings, context)
        self.integral_time = settings.integral_time or settings.step_time_constant or 0.0
        self.gain = settings.gain or 0.0
        if settings.step_gain:
            delay = settings.step_delay + context.period / 2
            closed_loop = settings.closed_loop_time or max(self.integral_time / 5, 1.7 * delay)
            self.gain = self.integral_time / (settings.step_gain * (closed_loop + delay))

    def _proportional(self, sample: Sample) -> float:
        return self.gain * (self.settings.setpoint - sample.values[self.settings.signal])

    def step(self, sample: Sample) -> float:
        state = self.state
        proportional = state.proportional = self._proportional(sample)
        if state.integral is None:
            state.integral = sample.feed if self.settings.bias is None else self.settings.bias
        if sample.in_control:
            state.integral = integrate_within(
                state.integral,
                proportional * sample.dt / self.integral_time,
                sample.low - proportional,
                sample.high - proportional,
            )
        return proportional + state.integral

    def align(self, sample: Sample, output: float) -> None:
        state, proportional = self.state, self._proportional(sample)
        low, high = self.context.low, self.context.high
        if state.integral is None or clip(state.integral + proportional, low, high) != output:
            # An integral outside the pump's range is wound up, and would take days to come back.
            state.integral = clip(output - proportional, low, high)

    def terms(self) -> dict[str, float]:
        return {
            "proportional": self.state.proportional,
            "integral": self.state.integral or 0.0,
            "gain": self.gain,
            "integral_time": self.integral_time,
        }
