"""The pieces that the reader's errors and notes are made of."""

from collections.abc import Sequence

from controller_service.logs.types import Integers


def option(name: str, value: str) -> str:
    return f"--{name.replace('_', '-')} {value} (or `{name}` in the config's log table)"


def shown(cell: str) -> str:
    """A cell for a message: short, and with no control character left to reach a terminal."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def counted(count: int, noun: str) -> str:
    """'1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(lines: Sequence[int] | Integers) -> str:
    """'line 4', or 'lines 4, 9, 12, ...'."""
    first = ", ".join(str(line) for line in lines[:3])
    return f"line {first}" if len(lines) == 1 else f"lines {first}{', ...' * (len(lines) > 3)}"
