"""An OPC UA variable, or a part of one."""

from typing import NamedTuple

Path = tuple[int | str, ...]
"""The way into a value: a number picks an array's element, and a name a structure's member."""


class Node(NamedTuple):
    id: str
    path: Path = ()
    device: str = ""
    """Its name in the config. Empty for the reactor's own `[opcua]`."""

    def __str__(self) -> str:
        steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.path)
        return f"{self.id} {steps}" if steps else self.id

    def overlaps(self, other: object) -> bool:
        """Tell whether a write to one would change the other, if they are on one server."""
        if not isinstance(other, Node) or other.id != self.id:
            return False
        return all(ours == theirs for ours, theirs in zip(self.path, other.path, strict=False))
