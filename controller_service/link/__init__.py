"""What the scan loop needs of a protocol: connect, read these tags, write those."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from plant_tags import Address


class LinkError(Exception):
    """The link has failed, and must be made anew. The message is the cause, in plain words."""


class Value(NamedTuple):
    """What a tag holds, before any scaling."""

    raw: object
    quality: Literal["good", "uncertain", "bad", "no_such_tag"] = "good"

    @property
    def if_good(self) -> object:
        return self.raw if self.quality == "good" else None


class TagType(NamedTuple):
    """What a tag can hold."""

    name: str
    """The protocol's word for it."""
    kind: Literal["bit", "integer", "float32", "float64", "other"]
    low: int = 0
    high: int = 0
    """The range of an integer."""

    @property
    def is_number(self) -> bool:
        return self.kind not in ("bit", "other")


class Write(NamedTuple):
    """A value for a tag, already rounded to the tag's type."""

    address: Address
    raw: float
    type: TagType
    exact: bool = False
    """It counts as refused if the device says that it has taken another value instead."""


@dataclass
class Facts:
    """All that a device tells of a tag, for somebody who is commissioning it."""

    value: Value
    status: str
    """The protocol's word for its quality."""
    type: TagType | None
    """None if there is no such tag."""
    writable: bool = False
    unit: str | None = None
    span: tuple[float, float] | None = None
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Link(ABC):
    """One connection, from `connect` to `close`. Each request may raise `LinkError`."""

    @abstractmethod
    async def connect(self) -> None:
        """Connect. Call `close` whether this succeeds or not."""

    @abstractmethod
    async def read(self, addresses: Sequence[Address], max_age: float = 0.0) -> list[Value]:
        """Read tags, in as few requests as the device allows.

        A gateway may answer with values that it has read within the last `max_age` seconds.
        """

    @abstractmethod
    async def types(self, addresses: Sequence[Address]) -> list[TagType | None]:
        """Look each tag up afresh, and return its type; None if there is no such tag."""

    @abstractmethod
    async def write(self, writes: Sequence[Write]) -> list[str | None]:
        """Write tags. For each, return why the device refused it, or None if it did not."""

    def hurry(self) -> None:
        """Give up a request that hangs, if that lets the next one out sooner: a stop is waiting."""
        return

    def trouble_with(self, addresses: Collection[Address]) -> str | None:
        """Say what is wrong with the device that these tags are on, though the link stands."""
        return None

    async def spans(self, addresses: Sequence[Address]) -> list[tuple[float, float] | None]:
        """Return the least and the greatest value that each tag takes, where the device says."""
        return [None] * len(addresses)

    @abstractmethod
    async def inspect(self, address: Address) -> Facts:
        """Find out all about one tag, however long that takes."""

    async def other_readings(self, address: Address) -> dict[str, Value]:
        """Return what a tag would hold had the config one of the usual mistakes, by its remedy."""
        return {}

    @abstractmethod
    async def close(self) -> None:
        """Close politely if the device answers, and within seconds if it does not."""


class Device(ABC):
    """A PLC or gateway, and how to reach it."""

    endpoint: str
    timeout: float
    """Seconds that a request may take."""
    refresh = math.inf
    """Seconds after which a value is written again, though the device still holds it."""
    takes_second_link = True
    has_sessions = True
    """Whether a new link may reach something that the old one does not. Not so a serial port."""
    has_slow_tags = True
    """Whether one tag can hold up a whole read, and its links do not see to that themselves."""

    @property
    def longest_scan(self) -> float:
        """The seconds for which its timeouts can hold up one scan."""
        return 4 * self.timeout

    @abstractmethod
    def new_link(self) -> Link:
        """Return a link that is not connected yet."""

    def reload(self) -> None:
        """Read its certificates and secrets again, for the next link. May raise `InputError`."""
        return

    def certificate_ends(self) -> Mapping[str, datetime]:
        """Return when the certificates in use end, by their owner."""
        return {}

    def certificate_warning(self) -> str | None:
        return None

    def cautions(self) -> list[str]:
        """Return what deserves a look before it is commissioned."""
        return list(filter(None, [self.certificate_warning()]))
