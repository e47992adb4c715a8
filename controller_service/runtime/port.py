"""One reactor's tags on a server: what to read, what it means, and what to write."""

from collections.abc import Sequence

from asyncua import ua

from controller_service.config import Reactor
from controller_service.config.common import seconds
from controller_service.control import Reading
from controller_service.control.readings import PUMP
from controller_service.errors import InputError
from controller_service.runtime.session import Session, attribute_of, value_of
from controller_service.runtime.values import (
    NUMBERS,
    PumpEncoder,
    methane_of,
    next_beat,
    reading_of,
    time_of,
    variant_type,
)

_NOWHERE = ua.NodeId(ua.String("digester: no such namespace"))
"""Stands in for a node whose namespace is missing: reading it gives BadNodeIdUnknown."""
_UNKNOWN = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class PlantFaultError(Exception):
    """The server answers, but this reactor cannot be controlled through it."""

    def __init__(self, alarm: str, message: str) -> None:
        super().__init__(message)
        self.alarm = alarm


def missing_nodes(reactor: Reactor) -> list[str]:
    """Return the keys that this reactor lacks to run against a server."""
    key = f"reactors.{reactor.name}"
    missing = [] if reactor.opcua else [f"{key}.opcua.endpoint"]
    for name, tag in reactor.tags.items():
        if name in reactor.signals and not (tag.node or reactor.signals[name].manual):
            missing.append(f"{key}.signals.{name}.node")
        elif name not in reactor.signals and not tag.node:
            missing.append(f"{key}.pump.{'' if name == PUMP else 'readback.'}node")
    return missing


def require_nodes(reactors: Sequence[Reactor]) -> None:
    """Raise `InputError` unless every tag has a node id."""
    if missing := [key for reactor in reactors for key in missing_nodes(reactor)]:
        raise InputError("\n  ".join(["to reach a plant, the config also needs:", *missing]))


def plant_patience(reactor: Reactor) -> float:
    """Return for how many seconds the PLC's heartbeat may stand still."""
    given = reactor.opcua.plant_timeout if reactor.opcua else None
    return seconds(given) if given else max(5 * seconds(reactor.settings.scan), 5.0)


class Port:
    """Outlives sessions; `bind` and `learn` fit it to each new one."""

    def __init__(self, reactor: Reactor) -> None:
        assert reactor.opcua is not None
        self._reactor, opcua = reactor, reactor.opcua
        self._opcua = opcua
        self._tags = [(name, tag) for name, tag in reactor.tags.items() if tag.node]
        self._clock_factor = reactor.units.factor(opcua.clock.unit, "d") if opcua.clock else 0.0
        methane = reactor.signals.get("methane")
        percent = methane.methane_percent if methane else None
        self._percent = percent if isinstance(percent, str) else None
        self._patience = plant_patience(reactor)
        self.reads: list[ua.ReadValueId] = []
        self.stale = False
        """A node was not found: the namespaces may have moved."""
        self._pump = self._heartbeat = _NOWHERE
        self._encoder: PumpEncoder | None = None
        self._beat: ua.Variant | None = None
        self._unfit: str | None = None
        self._changed: dict[str, tuple[object, float]] = {}

    def bind(self, session: Session) -> list[ua.ReadValueId]:
        """Resolve the node ids. Return what `learn` must be given."""

        def resolve(node: str | None) -> ua.NodeId:
            return (session.resolve(node) if node else None) or _NOWHERE

        opcua = self._opcua
        extra = [node for node in (opcua.clock and opcua.clock.node, opcua.plant_heartbeat) if node]
        nodes = [tag.node for _, tag in self._tags] + extra
        self.reads = [attribute_of(resolve(node)) for node in nodes]
        self._pump, self._heartbeat = resolve(self._reactor.pump.node), resolve(opcua.heartbeat)
        return [
            attribute_of(node, attribute)
            for node in ([self._pump, self._heartbeat] if opcua.heartbeat else [self._pump])
            for attribute in (ua.AttributeIds.DataType, ua.AttributeIds.Value)
        ]

    def learn(self, results: Sequence[ua.DataValue]) -> None:
        """Take the data types of the tags that we write."""
        reactor, what = self._reactor, f"pump's tag {self._reactor.pump.node}"
        self._encoder = self._beat = self._unfit = None
        try:
            kind = _writable_type(*results[:2])
            self._encoder = PumpEncoder(reactor.tags[PUMP], reactor.control.limits, kind)
            if self._opcua.heartbeat:
                what, kind = (
                    f"heartbeat's tag {self._opcua.heartbeat}",
                    _writable_type(*results[2:]),
                )
                if kind not in (*NUMBERS, ua.VariantType.Boolean):
                    raise ValueError(f"it is of type {kind.name}, not a number or a bit")
                self._beat = ua.Variant(value_of(results[3]) or 0, kind)
        except ValueError as error:
            self._unfit = f"The {what} cannot be used: {error}"

    def decode(
        self, results: Sequence[ua.DataValue], now: float
    ) -> tuple[dict[str, Reading], float | None]:
        """Return the readings and the plant's time in days; `now` is in monotonic seconds."""
        readings = {
            name: reading_of(result, tag)
            for (name, tag), result in zip(self._tags, results, strict=False)
        }
        self.stale = any(r.StatusCode and r.StatusCode.value in _UNKNOWN for r in results)
        if self._unfit:
            raise PlantFaultError("link", self._unfit)
        if self._percent:
            readings["methane"] = methane_of(readings["methane"], readings[self._percent])
        if (
            self._opcua.plant_heartbeat
            and self._still("alive", value_of(results[-1]), now) > self._patience
        ):
            cause = "cannot be read" if value_of(results[-1]) is None else "stands still"
            raise PlantFaultError("plant_heartbeat", f"The PLC's heartbeat {cause}: is it in STOP?")
        if not self._opcua.clock:
            return readings, None
        clock = time_of(value_of(results[len(self._tags)]), self._clock_factor)
        if clock is None:
            raise PlantFaultError(
                "link", f"The plant's clock {self._opcua.clock.node} cannot be read"
            )
        # With time standing still the law would never step, nor would a hold ever end.
        if self._still("clock", clock, now) > 2 * seconds(self._reactor.period) + self._patience:
            raise PlantFaultError("plant_heartbeat", "The plant's clock stands still")
        return readings, clock

    def excuse_clock(self) -> None:
        """A plant in lockstep rightly stands still while we send no heartbeat."""
        self._changed.pop("clock", None)

    def _still(self, name: str, value: object, now: float) -> float:
        """Return for how many seconds a value has not changed. An unreadable one has not."""
        last = self._changed.get(name)
        if last is None or (value is not None and value != last[0] and value == value):
            last = self._changed[name] = value, now
        return now - last[1]

    def pump(self, output: float) -> tuple[ua.NodeId, ua.Variant] | None:
        """Return the write of the pump, unless its tag is unusable."""
        return (self._pump, self._encoder.encode(output)) if self._encoder else None

    def heartbeat(self) -> tuple[ua.NodeId, ua.Variant] | None:
        """Return the write of the next heartbeat, if there is such a tag."""
        if self._beat is None:
            return None
        self._beat = next_beat(self._beat.Value, self._beat.VariantType)
        return self._heartbeat, self._beat


def _writable_type(data_type: ua.DataValue, current: ua.DataValue) -> ua.VariantType:
    if value_of(data_type) is None:
        raise ValueError("the server has no such node; `digester check` suggests near ones")
    return variant_type(value_of(data_type), current)
