"""A pump, or a person who feeds by hand. Flows are dilution rates, and amounts reactor volumes."""

import math

from plant_emulator.scenario import DosingSpec
from plant_emulator.sensors import EPSILON


class Pump:
    """It follows its set-point, and gives the doses that it is told to."""

    def __init__(self, command: float, dosing: DosingSpec | None) -> None:
        self.command = command
        """Its set-point."""
        self.gain = 1.0
        """What it delivers, over what it is asked for."""
        self.fed = 0.0
        self.doses = 0
        self.running = 0.0
        """What its motor is set to at this instant."""
        self.dosing = dosing
        self._left = self._dose_rate = self._mean_flow = self._fed_before = 0.0
        self._turn = -1

    @property
    def delivered(self) -> float:
        """What really flows; for doses, their mean rate."""
        return (self.command + self._dose_rate) * self.gain

    @property
    def flow(self) -> float:
        """What a flow meter shows: for doses, the mean up to the last `measure`."""
        return self._mean_flow if self.dosing else self.delivered

    def dose(self, amount: float, interval: float = math.inf) -> None:
        """Begin a dose, which is meant to last `interval` days."""
        self._left += amount
        self._dose_rate = amount / interval
        self.doses += amount > 0

    def end_dose(self) -> None:
        self._left = 0.0

    def switch(self, time: float) -> float:
        """Set `running` for this time, and return when that may change by itself."""
        self.running, until, dosing = self.command, math.inf, self.dosing
        if dosing is None:
            return until
        if dosing.every:
            self.running, turn = 0.0, math.floor((time + EPSILON) / dosing.every)
            if turn != self._turn:
                self._turn = turn
                self.dose(self.command * dosing.every)
            if not self.command:
                self.end_dose()
            until = (turn + 1) * dosing.every
        if self._left <= EPSILON * dosing.flow:
            return until
        self.running = dosing.flow
        return min(until, time + self._left / dosing.flow)

    def run(self, dt: float) -> None:
        self.fed += self.running * self.gain * dt
        if self._left:
            self._left = max(self._left - self.running * dt, 0.0)

    def measure(self, dt: float) -> None:
        """Take the mean flow of the `dt` days since the last call."""
        self._mean_flow, self._fed_before = (self.fed - self._fed_before) / dt, self.fed
