"""One reactor in a scan loop: from its tags' values to the writes for its pumps."""

from collections.abc import Mapping

from controller_service.link import Value
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.pump import Pump, Writes
from controller_service.runtime.round import Round
from controller_service.runtime.tags import PlantFaultError, ReactorTags
from plant_tags import Address

RETRY_EVERY = 3.0
"""Seconds between fresh look-ups of the tags, and trial writes, while a tag is in trouble."""
_SECOND_WRITER = "Another service writes this reactor's heartbeat, and so its pump: end one of them"


class Member:
    def __init__(self, live: LiveReactor) -> None:
        reactor, view = live.reactor, live.controller.view
        self.live, self.tags = live, ReactorTags(reactor)
        is_by_hand = any(each.pump.way == "hand" for each in reactor.feed_pumps.values())
        self.round = Round(live, False) if is_by_hand else None
        self.all_pumps = [
            Pump(name, tags, view.of(name), live.note_zero)
            for name, tags in self.tags.pumps.items()
        ]
        self.pumps = [p for p in self.all_pumps if p.tags.endpoint == reactor.wiring.endpoint]
        """Those on the scan's own device."""
        self._feeds = [pump for pump in self.pumps if not pump.is_additive]
        self._has_other_feeds = len(self._feeds) < len(reactor.feed_pumps)
        self._retried_at = 0.0
        self.out_of_reach = False
        """The last scan did not get as far as the controller."""

    @property
    def refused(self) -> str | None:
        """Why no feed takes our writes. One of several that does not is cut off by itself."""
        if self._has_other_feeds or not all(pump.refused for pump in self._feeds):
            return None
        return self._feeds[0].refused

    @property
    def may_beat(self) -> bool:
        """The heartbeat vouches that no pump on its device gives more than we ask."""
        is_ours = not (self.out_of_reach or self.refused) and self.live.controller.view.writes
        return is_ours and all(pump.gives_no_more_than_asked for pump in self.pumps)

    def lose_plant(self, alarm: str | None, reason: str) -> None:
        if self.round and self.round.is_possible:
            self.live.tell_of_link(alarm, reason)
            self.round.cut_off()
        else:
            self.live.lose_plant(alarm, reason)

    def decide(self, values: Mapping[Address, Value], now: float) -> Writes:
        """Step the controller, if the plant is within reach, and return the pumps' writes."""
        live, tags = self.live, self.tags
        mode, self.out_of_reach = live.controller.view.mode, True
        for pump in self.all_pumps:
            pump.begin_scan()
        if mode == "shadow" and tags.heartbeat:
            tags.heartbeat.rest()
        refused = self.refused
        if mode == "shadow" or not all(p.gives_no_more_than_asked for p in self.pumps) or refused:
            tags.reset_stall_timer()
        try:
            readings, clock = tags.decode(values, now)
            shared = tags.heartbeat and tags.heartbeat.has_second_writer(now)
            live.alarm("second_writer", _SECOND_WRITER if shared else None, "trip")
            if refused is None:
                for pump in self.all_pumps:
                    readings |= pump.readings()
                    if pump.name:
                        message = pump.refused and f"{pump.name}: {pump.refused}"
                        live.alarm(f"link.{pump.name}", message, "trip")
                decision = live.scan(readings, clock, now)
                if decision is None:
                    tags.reset_stall_timer()
                    return [(pump, pump.tags.stop()) for pump in self.pumps if pump.awaits_stop]
                self.out_of_reach = False
                if self.round:
                    self.round.is_cut_off = False
                return [(pump, pump.follow(decision)) for pump in self.all_pumps]
            live.lose_plant("link", refused)
            if mode != "stop" and now - self._retried_at > RETRY_EVERY:
                self._retried_at = now
                return [
                    (pump, pump.without_orders() if pump.is_additive else pump.tags.trial())
                    for pump in self.pumps
                ]
        except PlantFaultError as fault:
            self.lose_plant(fault.alarm, str(fault))
        except Exception as error:
            self.out_of_reach = True
            live.fail(error)
        return [(pump, pump.without_orders()) for pump in self.pumps]
