"""How a quantity of the config is read from a log: its column, its unit and its factor."""

from dataclasses import dataclass, replace
from functools import partial

from controller_service.config.log import LogSettings
from controller_service.config.tags import Tag
from controller_service.config.units import Units, converts
from controller_service.logs.stated_units import Measure, is_amount, known_unit
from controller_service.logs.types import Column, ColumnKey, Counter, LogError


@dataclass(frozen=True)
class Wanted:
    """What the config and the options say of one column."""

    name: str
    key: ColumnKey | None
    units: Units
    quantity: str
    """A signal's name, or "output" for a feed."""
    unit: str
    unit_is_settled: bool = False
    counter: Counter | None = None
    scale: float = 1.0
    offset: float = 0.0
    amounts: tuple[str, ...] | None = ()
    """Units of a dose that a heading may state beside the flow's own amount. None for any."""

    def with_options(self, settings: LogSettings, *names: str) -> "Wanted":
        """With the unit and the counter that the log's settings give under one of `names`."""
        wanted = self
        for name in (*names, self.name):
            if name in settings.units:
                wanted = replace(wanted, unit=settings.units[name], unit_is_settled=True)
            wanted = replace(wanted, counter=settings.counters.get(name, wanted.counter))
        return wanted

    def scaled_as(self, tag: Tag, settings: LogSettings, notes: list[str]) -> "Wanted":
        """With the tag's scale and offset, if they are meant for the log.

        A historian stores a tag's values in its unit. A plain factor with no tag can only be
        meant for the log.
        """
        if (tag.scale, tag.offset) == (1, 0):
            return self
        applies = settings.raw
        if applies is None:
            applies = tag.address is None and not tag.offset and not self.unit_is_settled
            notes.append(
                f"{self.name}: multiplied by its scale, {tag.scale:g} (--no-raw leaves that out)"
                if applies
                else f"{self.name}: read in {self.unit!r}, without the tag's scale and offset "
                "(--raw applies them)"
            )
        return replace(self, scale=tag.scale, offset=tag.offset) if applies else self

    def column(self) -> Column:
        is_feed = self.quantity == "output"
        is_gas = is_gas_flow(self.units, self.quantity)
        counter, inferred = self.counter, not self.counter and is_amount(self.unit)
        if inferred and (is_feed or is_gas):
            counter = "dose" if is_feed else "daily"
        if counter == "dose" and not is_feed:
            raise LogError(f"only a feed comes in doses: give --counter {self.name}=increment")
        measure = Measure(self.units, self.quantity, counter is not None)
        try:
            factor = measure.factor(self.unit)
        except ValueError as error:
            raise LogError(f"the log's unit for {self.name}: {error}") from None
        column = Column(
            self.name,
            key=self.key,
            factor=factor * self.scale,
            offset=0.0 if counter else factor * self.offset,
            counter=counter,
            is_inferred=inferred,
            unit=self.unit,
            agrees=partial(measure.agrees, self.unit),
            converts=replace(measure, counter=False).converts,
            unit_is_settled=self.unit_is_settled,
            holds_forward=is_feed,
            is_flow=is_gas,
        )
        if not (is_feed or is_gas):
            return column
        column = replace(column, converts=partial(_converts_as_flow_or_amount, measure))
        return (
            column if counter or self.unit_is_settled else replace(column, as_amount=self._amount)
        )

    def _amount(self, stated: str) -> Column | None:
        unit = known_unit(stated)
        counted = Measure(self.units, self.quantity, counter=True)
        if unit is None or not is_amount(unit) or not counted.converts(unit):
            return None
        expected = (self.unit, *(self.amounts or ()))
        if self.amounts is None or any(counted.agrees(each, unit) for each in expected):
            return replace(self, unit=unit).column()
        return None


def is_gas_flow(units: Units, name: str) -> bool:
    """Whether a signal is a flow, as methane is. The feed is none."""
    flows = ("mmol/L/d", "L/d", "NL/d", "L/L/d")
    return name in units.signals and any(converts(units.canonical(name), flow) for flow in flows)


def _converts_as_flow_or_amount(measure: Measure, text: str) -> bool:
    return any(replace(measure, counter=each).converts(text) for each in (False, True))
