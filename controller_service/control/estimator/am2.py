"""The Kalman filter's tuning for AM2, and a first guess that agrees with the readings."""

import math
from collections.abc import Mapping
from typing import ClassVar, cast

import numpy as np

from controller_service.control.estimator.model import FLOORS, Array, Model
from controller_service.control.numerics import clip
from plant_models.am2 import AM2


class Am2Model(Model):
    """After a change, run benchmarks.ekf."""

    at_start: ClassVar = {**Model.at_start, "x1": 1.0, "x2": 1.0}
    start_drift: ClassVar = {**Model.start_drift, "x1": 0.3}
    after_gap: ClassVar = {**Model.after_gap, "x1": 0.1, "s2": 0.5, "x2": 0.1}
    when_lost = ({"s1": 0.8, "x1": 0.1, "s2": 1.0, "x2": 0.05, "influent": 0.8},)
    when_lost_alone: ClassVar = dict(Model.when_lost_alone, s1=0.5, x1=0.2, s2=0.4, x2=0.1)
    upsets = (*Model.upsets, ("s1_in", 0.6, 1 / 200), ("k_methane", 0.15, 1 / 600))
    gas_meter: ClassVar = {"k_methane": 1.0, "x2": -1.0, "influent": -0.7}

    def _am2(self, point: Array) -> AM2:
        return cast("AM2", self.plant(point))

    def _load(self, parameters: Mapping[str, float]) -> float:
        believed = self.belief.parameters
        return believed["k2"] / believed["k1"] * parameters["s1_in"] + parameters["s2_in"]

    def _bounds(self) -> tuple[Array, Array]:
        low, high = super()._bounds()
        plant, s1_in = self._am2(np.zeros(self.size)), self.names.index("s1_in")
        p = plant.parameters
        s1, s2 = p["s1_in"] + 1, plant.influent_bod + 1
        most = np.log([s1, s1 / (p["alpha"] * p["k1"]), s2, s2 / (p["alpha"] * p["k3"])])
        high[:4], low[[1, 3]] = most + 4, most[[1, 3]] - 9
        low[s1_in], high[s1_in] = -4.0, 4.0
        return low, high

    def guess(self, feed: float, readings: Mapping[str, float]) -> Array:
        """Return the steady state at this feed, moved to agree with the readings."""
        point = np.zeros(self.size)
        plant = self._am2(point)
        fold = plant.fold_dilution
        cod, acids = plant.substrates(clip(feed, 0.02 * fold, 0.9 * fold) if feed else fold / 2)
        s1 = min(math.inf if cod is None else cod, 0.9 * plant.parameters["s1_in"])
        s1, x1, s2, x2 = plant.at_rest(s1, acids[0] if acids else 0.0)

        ratio = plant.vfa_per_cod
        scale = readings["bod"] / (ratio * s1 + s2) if "bod" in readings else 1.0
        s1, s2 = readings.get("cod", s1 * scale), readings.get("vfa", s2 * scale)
        if "bod" in readings and "cod" not in readings:
            s1 = max(readings["bod"] - s2, 0.1 * readings["bod"]) / ratio
        elif "bod" in readings and "vfa" not in readings:
            s2 = max(readings["bod"] - ratio * s1, 0.1 * readings["bod"])
        if readings.get("methane", 0.0) > FLOORS["methane"] and s2 > AM2.floors["s2"]:
            plant.state = [s1, x1, s2, 1.0]
            x2_at_rest, x2 = x2, readings["methane"] / plant.measure()["methane"]
            # Where methanogens are scarce, as in a start-up, so are acidogens.
            x1 *= clip(x2 / x2_at_rest, 0.1, 3.0) if x2_at_rest > 0 else 1.0
        point[:4] = self.logarithms((s1, x1, s2, x2))
        return point.clip(self.low, self.high)

    def guess_at_rest(self, point: Array, feed: float) -> Array:
        """The activity and the influent take up the difference, and the biomasses follow them."""
        plant = self._am2(point)
        (s1, _, s2, x2), p = plant.state, plant.parameters
        activity = p["alpha"] * feed / max(plant.methanogen_growth(s2), 1e-9)
        load = p["alpha"] * p["k3"] * x2 / activity + plant.measure()["bod"]
        influent = load / max(plant.influent_bod, 1e-9)
        x1 = max(influent * p["s1_in"] - s1, 0.1 * s1) / (p["alpha"] * p["k1"])
        moved = point.copy()
        moved[:4] = self.logarithms((s1, x1, s2, x2 / activity))
        moved[self.influent], moved[self.activity] = math.log(influent), math.log(activity)
        return moved.clip(self.low, self.high)
