"""The keys that say where a tag is: on which device, and at which node or register."""

import re
import uuid
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from controller_service.control.parameters import Parameters
from plant_tags.nodes import Path
from plant_tags.registers import BIT_TABLES, LAST_ADDRESS, Order, Table

_NODE = re.compile(r"(?:nsu=[^;]+;|ns=(\d{1,5});)?(i=\d{1,10}|s=.+|g=[0-9a-fA-F-]{36}|b=.+)")
_LONGEST_ID = 4096
"""Characters, as the OPC UA specification has it (Part 3, 8.2.4)."""
_MEMBER = re.compile(r"[^.\[\]]+(\[\d{1,5}\])?(\.[^.\[\]]+(\[\d{1,5}\])?)*")


def _node_id(text: str) -> str:
    if not (match := _NODE.fullmatch(text)):
        raise ValueError(f'{text!r} is not a node id such as "nsu=urn:plant;s=Flow" or "ns=3;i=12"')
    kind, identifier = match[2][0], match[2][2:]
    if int(match[1] or 0) >= 2**16:
        raise ValueError(f"{text!r}: a namespace's index ends at 65535")
    if kind == "i" and int(identifier) >= 2**32:
        raise ValueError(f"{text!r}: a node's number ends at 4294967295")
    if len(identifier) > _LONGEST_ID:
        raise ValueError(f"a node's name has at most {_LONGEST_ID} characters")
    try:
        if kind == "g":
            uuid.UUID(identifier)
        elif kind == "b" and identifier.startswith("0x"):
            bytes.fromhex(identifier[2:])
        elif kind == "b" and (";" in identifier or not identifier.isascii()):
            raise ValueError
    except ValueError:
        raise ValueError(f"{text!r}: {kind}= is not a GUID, or not bytes in base64") from None
    return text


def _member(text: str) -> str:
    if not _MEMBER.fullmatch(text):
        raise ValueError('must look like "Value", "Probe.Value" or "Probes[2].Value"')
    return text


def _on_the_wire(number: int) -> int:
    if not 0 <= number <= LAST_ADDRESS:
        raise ValueError(
            f"must be the address on the wire, from 0 to {LAST_ADDRESS}: "
            "a manual's 40001 or 400001 is holding = 0, and its 30001 is input = 0"
        )
    return number


def node_as_table(value: object) -> object:
    """A node id stands for a table with that node."""
    return {"node": _node_id(value)} if isinstance(value, str) else value


UnitId = Annotated[StrictInt, Field(ge=0, le=255)]
_Number = Annotated[StrictInt, AfterValidator(_on_the_wire)]


class Place(Parameters):
    """Where a tag is. It is needed only to run against a plant."""

    device: str | None = None
    """A name under `[devices]`. By default the reactor's `[opcua]`, or else the pump's device."""
    node: Annotated[str, AfterValidator(_node_id)] | None = None
    """OPC UA: the node id."""
    element: Annotated[StrictInt, Field(ge=0, le=65535)] | None = None
    """If the node is an array: which element, from 0."""
    member: Annotated[str, AfterValidator(_member)] | None = None
    """If it is a structure: which member, such as "Value" or "Probes[2].Value"."""
    holding: _Number | None = None
    """Modbus: a holding register's address on the wire, from 0."""
    input: _Number | None = None
    """Or an input register's."""
    coil: _Number | None = None
    """Or a coil's."""
    discrete: _Number | None = None
    """Or a discrete input's."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] | None = None
    """What a register holds; 32 bits take the next one too. By default "uint16"."""
    words: Order | None = None
    """The order of the two registers. By default the device's."""
    bytes: Order | None = None
    """The order of the two bytes in each. By default the device's."""
    unit_id: UnitId | None = None
    """The Modbus unit. By default the device's."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        given = [key for key in ("node", *get_args(Table)) if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"a tag is in one place, not both {given[0]} and {given[1]}")
        allowed = ["device"] * bool(given) + ["element", "member"] * bool(self.node)
        if self.table:
            allowed += ["unit_id"] + ["type", "words", "bytes"] * (self.table not in BIT_TABLES)
        for key, needs in _GOES_WITH.items():
            if getattr(self, key) is not None and key not in allowed:
                raise ValueError(f"{key} goes with {needs}")
        return self

    @property
    def table(self) -> Table | None:
        return next((name for name in get_args(Table) if getattr(self, name) is not None), None)

    @property
    def is_given(self) -> bool:
        return bool(self.node or self.table)

    @property
    def path(self) -> Path:
        steps = re.findall(r"\[(\d+)\]|([^.\[\]]+)", self.member or "")
        first = () if self.element is None else (self.element,)
        return (*first, *(name or int(index) for index, name in steps))


_GOES_WITH = {
    "device": "node, holding, input, coil or discrete",
    "unit_id": "holding, input, coil or discrete",
    **dict.fromkeys(("element", "member"), "node"),
    **dict.fromkeys(("type", "words", "bytes"), "holding or input"),
}


class ValiditySettings(Place):
    """A tag that says whether another one's value is good."""

    bit: Annotated[StrictInt, Field(ge=0, le=63)] | None = None
    """If it is a status word: which bit, from 0 for the lowest."""
    when: bool = True
    """What it shows while the value is good: `false` for a fault bit."""


def given(place: Place) -> Place:
    if not place.is_given:
        raise ValueError("needs one of node, holding, input, coil and discrete")
    return place


Given = AfterValidator(given)
NodeOrPlace = Annotated[Place, BeforeValidator(node_as_table), Given]
