"""A reactor's several feeds and its additives, through a scan."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from controller_service.control.core.supervisor import State
from controller_service.control.feeding.additive_line import AdditiveLine, Feeding, flow_by_rule
from controller_service.control.feeding.line import Line, Order
from controller_service.control.feeding.mix import Mix
from controller_service.control.feeding.programme import Step
from controller_service.control.feeding.sharing import share_out
from controller_service.control.signals.readings import Reading


class Demand(NamedTuple):
    """What a scan has decided for the reactor as a whole. Feeds are of the planned mix."""

    state: State
    output: float
    uncut: float
    """The plan; or for a law with none, what it wants if that is more."""
    has_plan: bool
    is_tripped: bool = False
    borne: float = 1.0
    """The fraction of the load that is left by cuts for the digester's sake."""


class Period(NamedTuple):
    """The mean feeds since the law's last step, with each dose spread over its window."""

    as_mix: float
    litres: float
    pumped_load: float | None
    """Without what is fed by hand, which the logbook tells. None if it is not known."""


class Lines:
    """A reactor with one pump of its own has no `mix`, and may still have additives."""

    def __init__(
        self, mix: Mix | None, feeds: Mapping[str, Line], additives: Mapping[str, AdditiveLine]
    ) -> None:
        self.mix, self.feeds, self.additives = mix, feeds, additives
        self.all: Mapping[str, Line] = {**feeds, **additives}
        self._cut_first = {name for name, line in feeds.items() if line.setup.cut_first}

    # What the pumps are doing

    def read(self, readings: Mapping[str, Reading], dt: float, is_ours: bool) -> None:
        for line in self.all.values():
            line.read(readings, dt, is_ours)

    def note_additives(self, own_flow: float, dt: float, is_ours: bool) -> None:
        """`own_flow` is that of the reactor's own pump."""
        flows = (line.pump.feed for line in self.all.values())
        whole = sum(flows, 0.0 if self.mix else own_flow)
        for line in self.additives.values():
            line.note_given(whole, dt, is_ours and not line.is_unreached)

    @property
    def flows(self) -> dict[str, float] | None:
        """What each feed is delivering, if that is known of any."""
        known = {name: line.pump.feed for name, line in self.feeds.items() if line.pump.known}
        return known or None

    @property
    def settings(self) -> dict[str, float] | None:
        """Where each feed's pump is set, if that is known of all."""
        found = {n: x for n, line in self.feeds.items() if (x := line.pump.setting) is not None}
        return found if len(found) == len(self.feeds) else None

    @property
    def outputs(self) -> dict[str, float]:
        return {name: line.output or 0.0 for name, line in self.feeds.items()}

    def take_period(self, dt: float, recorded: float) -> Period:
        assert self.mix is not None
        means = {
            name: line.doser.take_spread(recorded) if line.doser else line.pump.mean_feed(dt)
            for name, line in self.feeds.items()
        }
        pumped = {name: means[name] for name, line in self.feeds.items() if not line.is_by_hand}
        is_known = pumped and all(self.feeds[name].pump.known for name in pumped)
        load = self.mix.load_of(pumped) if is_known else None
        return Period(self.mix.as_mix(means), sum(means.values()), load)

    # What they are to do

    def manual_flows(self) -> dict[str, float]:
        """A feed for which the operator has named none stays where it is."""
        flows = {}
        for name, line in self.feeds.items():
            feed = line.feed
            if feed.manual is None:
                feed.manual = feed.scale.in_litres(
                    feed.limits.safe if line.kept is None else line.kept
                )
            flows[name] = feed.scale.feed(feed.manual)
        return flows

    def fallback(self, demand: Demand) -> dict[str, float]:
        """Return each feed's `safe` or `trip`, lowered so that they carry no more than asked."""
        assert self.mix is not None
        most = {}
        for name, line in self.feeds.items():
            limits = line.feed.limits
            flow = min(limits.trip, line.output or 0.0) if demand.is_tripped else limits.safe
            most[name] = min(flow, self.mix.flows[name]) if demand.has_plan else flow
        return self._limited(most, self._shares(most, demand.output), None)

    def _shares(self, uncut: Mapping[str, float], output: float) -> dict[str, float]:
        assert self.mix is not None
        whole = self.mix.as_mix(uncut) or sum(uncut.values())  # it may be all water
        fraction = output / whole if whole else 0.0
        return share_out(uncut, self.mix.contents, self._cut_first, fraction)

    def _limited(
        self, uncut: Mapping[str, float], flows: Mapping[str, float], dt: float | None
    ) -> dict[str, float]:
        return {
            name: line.within_limits(flows[name], name in self._cut_first or not uncut[name], dt)
            for name, line in self.feeds.items()
        }

    def feed_flows(
        self, demand: Demand, dt: float, weekly: Sequence[Step] = ()
    ) -> dict[str, float]:
        """Return what each feed's pump is to give. `weekly` are the steps of a timetable."""
        mix = self.mix
        assert mix is not None
        planned = self.manual_flows() if demand.state == "manual" else mix.flows
        for name, line in self.feeds.items():
            line.planned = planned[name]
        allowed = share_out(mix.flows, mix.contents, self._cut_first, demand.borne)
        for name in self._cut_first:
            plan = mix.flows[name]
            self.feeds[name].comeback.update(allowed[name] / plan if plan else 1.0, dt)
        for line in self.feeds.values() if demand.state in ("manual", "shadow") else ():
            line.ramp.allow(line.pump.feed)
        if demand.state == "stop":
            return dict.fromkeys(self.feeds, 0.0)
        if demand.state == "manual":
            return self._limited(planned, planned, dt)
        if demand.state == "failsafe":
            return self.fallback(demand)
        above_plan = demand.uncut / mix.total if mix.total else 0.0
        uncut = {name: flow * above_plan for name, flow in planned.items()}
        flows = self._shares(uncut, demand.output)
        for name in self._cut_first:
            flows[name] = min(flows[name], uncut[name] * self.feeds[name].comeback.share)
        if demand.state != "shadow":
            peaks = dict(uncut)
            for step in weekly:
                for name in step.feeds.keys() & peaks.keys():
                    peaks[name] = max(peaks[name], mix.feeds[name].scale.feed(step.feeds[name]))
            self._allow_for_failures(peaks, flows, dt)
        return self._limited(uncut, flows, dt)

    def _allow_for_failures(
        self, peaks: Mapping[str, float], flows: dict[str, float], dt: float
    ) -> None:
        """No feed makes up for another, and one that has been missing for days returns slowly."""
        is_one_failing = any(line.is_failing for line in self.feeds.values())
        for name, line in self.feeds.items():
            if is_one_failing:
                flows[name] = min(flows[name], max(line.planned, line.output or 0.0))
            least = line.feed.limits.low
            line.ramp.lead_to(peaks[name])
            is_at_work = line.output or line.ramp.ceiling is not None  # a pause makes nothing good
            if is_at_work and line.pump.known and line.setup.pump_obeys:
                # What it was not asked for is not missing: the reactor's own ramp follows a cut.
                is_meant = line.pump.feed >= (line.output or 0.0) / 2
                line.ramp.update(line.pump.feed, dt, counts=True, is_meant=is_meant)
            if line.ramp.ceiling is not None:
                flows[name] = min(flows[name], max(line.ramp.ceiling, least))

    def in_order_of_dosing(self) -> list[tuple[str, AdditiveLine]]:
        """Water that makes up a retention time comes last, as the others count towards that."""
        return sorted(self.additives.items(), key=lambda each: _makes_up(each[1]))

    def additive_flows(
        self, state: State, feeding: Feeding, values: Mapping[str, float], stepped: bool, dt: float
    ) -> dict[str, float]:
        flows, others = dict[str, float](), 0.0
        for name, line in self.in_order_of_dosing():
            if line.alkali:
                flow = min(line.alkali_for(values, state, stepped, dt), line.feed.limits.high)
            else:
                flow = flow_by_rule(line.setup, feeding, others)
            line.planned = flow = flow * (state not in ("stop", "failsafe"))
            flows[name] = flow and line.within_limits(flow, True, dt)
            # Alkali that has been weighed out asks for no more, and still takes up its room.
            if line.is_by_hand and line.doser and line.doser.status == "given":
                others += line.doser.rate or 0.0
            else:
                others += flows[name]
        return flows

    def order(
        self, flows: Mapping[str, float], writes: bool, dt: float, waits: bool, state: State
    ) -> dict[str, Order]:
        return {
            name: line.order(flows[name], writes, dt, waits, state == "stop")
            for name, line in self.all.items()
        }

    @property
    def is_returning(self) -> bool:
        return any(line.comeback.share < 1 for line in self.feeds.values())

    def on_ramp(self) -> list[str]:
        """Return the feeds that their own ramps keep well below their plans."""
        return [
            name
            for name, line in self.feeds.items()
            if (ceiling := line.ramp.ceiling) is not None
            and ceiling <= (line.output or 0.0) < 0.9 * line.planned
        ]

    def cut_feeds(self) -> list[str]:
        """Return those that get less than their plan."""
        feeds = self.feeds.items()
        return [name for name, line in feeds if (line.output or 0.0) < 0.995 * line.planned]

    def save(self) -> dict[str, Any]:
        return {name: line.save() for name, line in self.all.items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name in saved.keys() & self.all.keys():
            self.all[name].restore(saved[name])


def _makes_up(line: AdditiveLine) -> bool:
    return bool(line.setup.additive and line.setup.additive.retention_time)
