"""Tells whether the model still fits the readings well enough to plan on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.control.component import Sample
from controller_service.control.estimator.ekf import Ekf
from controller_service.control.numerics import HOUR, clip, follow
from controller_service.control.signals.table import SIGNALS

_POOR, _FAIR = 0.3, 0.15
"""The mean logarithm of reading over estimate at which the fit is lost, and at which it is back."""
_MEMORY, _MOST_WEIGHT = 1.0, 0.4
"""That mean is over a day, and no single result weighs more than this."""
_PH_MEMORY, _MOST_PH_BIAS = 2 * HOUR, 0.8
_MOST_ERROR = 0.7
"""So that one wrong result never loses the fit."""
_MOST_BENT, _MOST_CHANGED = 2.0, 5.0
"""The factors by which the estimator may move a parameter, and the feed's strength. A changed feed
or an inhibition is no misfit, but a yield that has doubled shows a wrong model or meter."""
_MOST_DEVIATIONS = 8.0
"""A parameter that a fit has left uncertain may move further."""
_BENT_FOR = 0.5
"""Days. For a while, the estimator may blame the meter for what is an upset."""
_PROBATION = 3.0
"""Days for which the model must fit before it is planned on again."""


@dataclass
class FitWatch:
    """The fit is poor if the estimator cannot match the readings, or must bend the model to."""

    errors: dict[str, float] = field(default_factory=dict)
    unread_for: dict[str, float] = field(default_factory=dict)
    ph_bias: float | None = None
    """What the pH meter reads above the model. The estimator does not use pH."""
    bent_for: float = 0.0
    trouble: str | None = None
    """Why the model is not planned on."""
    fits_for: float = 0.0

    def judge(self, sample: Sample, ekf: Ekf, estimated: Mapping[str, float]) -> None:
        for name in ekf.signals:
            self.unread_for[name] = waited = self.unread_for.get(name, 0.0) + sample.dt
            if name not in sample.values:
                self.errors.pop(name, None)
            elif name in sample.fresh:
                little, mean = SIGNALS[name].minor, self.errors.get(name, 0.0)
                ratio = (max(sample.values[name], 0.0) + little) / (estimated[name] + little)
                error = clip(math.log(ratio), -_MOST_ERROR, _MOST_ERROR)
                self.errors[name] = mean + min(waited / _MEMORY, _MOST_WEIGHT) * (error - mean)
                self.unread_for[name] = 0.0
        limit = _FAIR if self.trouble else _POOR
        unexplained = [
            name
            for name, sensor in ekf.state.sensors.items()
            if name in sample.values
            and (sensor["unexplained"] or abs(self.errors.get(name, 0.0)) > limit)
        ]
        if "ph" in sample.values and "ph" in estimated:
            bias = sample.values["ph"] - estimated["ph"]
            self.ph_bias = follow(self.ph_bias, bias, sample.dt, _PH_MEMORY)
            unexplained += ["ph"] * (abs(self.ph_bias) > _MOST_PH_BIAS * limit / _POOR)
        bent = _bent(ekf, limit / _POOR)
        self.bent_for = self.bent_for + sample.dt if bent else 0.0
        if unexplained:
            self.give_up(f"the model does not explain the readings of {' and '.join(unexplained)}")
        elif bent and (self.trouble or self.bent_for >= _BENT_FOR):
            self.give_up(f"the readings fit the model only with a very different {bent}")
        elif self.trouble:
            self.fits_for += sample.dt
            if self.fits_for >= _PROBATION:
                self.trouble = None

    def give_up(self, why: str) -> None:
        self.trouble, self.fits_for = why, 0.0


def _bent(ekf: Ekf, share: float) -> str | None:
    """Name a parameter that has moved further than this share of what it may."""
    model = ekf.model
    if ekf.state.mean[model.activity] > share * math.log(_MOST_CHANGED):
        return "activity"
    free = (*model.kind.start, *model.kind.influent, "activity")
    for name, logarithm, spread in zip(model.names, ekf.state.mean, model.spread, strict=True):
        most = math.log(_MOST_CHANGED if name == "influent" else _MOST_BENT)
        if name not in free and abs(logarithm) > share * max(most, _MOST_DEVIATIONS * spread):
            return name
    return None
