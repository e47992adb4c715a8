"""The pump's `dosing` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller_service.config.place import NodeOrPlace
from controller_service.config.units import Units, unit_in
from controller_service.config.week import WEEKDAYS, TimesOfDay, Weekdays, times_in_week
from controller_service.config.zone import Zone
from controller_service.control.feeding.doses import Dosing
from controller_service.control.feeding.timetable import Timetable
from controller_service.control.parameters import Duration, Output, Parameters

VOLUMES = "reactor volumes"


class DosingSettings(Parameters):
    """Feed in doses. The law, and the pump's limits, still speak of the mean rate."""

    by: Literal["amount", "switch", "plant", "hand"]
    """How a dose is given."""
    every: Annotated[Duration, Field(le=14)] | None = None
    """The plant time from one dose to the next."""
    at: TimesOfDay = ()
    """Or times of day in the reactor's `timezone`, such as ["08:00", "16:30"]."""
    days: Weekdays = WEEKDAYS
    """With `at`: the days of the week, such as ["mon", "thu"] or "mon-fri"."""
    unit: str | None = None
    """What a dose is written and shown in, such as "L" or "kg". By default one that suits."""
    start: NodeOrPlace | None = None
    """With "amount": an integer tag, which is advanced to start each dose."""
    flow: Output | None = None
    """The pump's flow while it runs. "switch" needs it; by default it is the pump's `full_flow`."""
    step: str | None = None
    """Doses are rounded to this, such as "5 g". What is left over goes into the next."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.every is None) == (not self.at):
            raise ValueError("give either every or at")
        if self.at or "days" in self.model_fields_set:
            times_in_week(self.at, self.days)
        if self.by == "plant" and self.at:
            raise ValueError('by = "plant" takes every: the PLC\'s own time between doses')
        if (self.by == "amount") != (self.start is not None):
            raise ValueError('by = "amount" needs start, the tag that starts a dose; no other does')
        if self.by == "amount" and self.unit is None:
            raise ValueError('by = "amount" needs the unit of the pump\'s tag, such as "L"')
        return self

    def resolve(self, units: Units, zone: Zone, most: float, tolerance: float) -> Dosing:
        """Return it in canonical units, or raise `ValueError`. `most` is the pump's `max`."""
        if units.output != "1/d":
            raise ValueError("only a flow can be dosed")
        unit = self.unit or self._usual_unit(units)
        if "VS" in unit or "COD" in unit:
            raise ValueError('unit must be one that is weighed or measured, such as "kg" or "L"')
        flow = self.flow or units.full_flow
        if self.by == "switch" and not flow:
            raise ValueError('by = "switch" needs flow, what the pump delivers while it is on')
        if flow and flow < most:
            raise ValueError("flow is less than the pump's max, so a dose could not end in time")
        if self.step is not None and not unit_in(self.step):
            raise ValueError('step needs its unit, such as "5 g"')
        times = times_in_week(self.at, self.days) if self.at else ()
        return Dosing(
            by=self.by,
            timetable=Timetable(zone, self.every, times),
            unit=unit,
            factor=1.0 if unit == VOLUMES else units.factor(f"{unit}/d", "output"),
            flow=flow,
            step=max(units.convert(f"{self.step}/d", "output"), 0.0) if self.step else 0.0,
            tolerance=tolerance,
        )

    def _usual_unit(self, units: Units) -> str:
        if units.volume is None:
            return VOLUMES
        if self.by == "hand" and units.feed_contents:
            return "g" if units.volume <= 100 else "kg"
        return "mL" if units.volume <= 20 else "L"
