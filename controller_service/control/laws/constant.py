"""Open loop: the baseline that most pilot plants run on."""

from controller_service.control.component import Law, Sample, Stateless
from controller_service.control.parameters import Output, Parameters


class ConstantSettings(Parameters):
    """A fixed feed, as a baseline for the other laws. Needs no sensor."""

    output: Output
    """The feed."""


class Constant(Law[ConstantSettings, Stateless]):
    """D = output."""

    kind = "constant"
    Settings = ConstantSettings
    State = Stateless
    actuators = ("1/d", "g/L")
    needs = ()
    feed_key = "output"
    never_above_plan = True

    def step(self, sample: Sample) -> float:
        return self.settings.output
