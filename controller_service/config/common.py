"""Kinds of value that several tables share."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from controller_service.control.numerics import HOUR
from controller_service.control.parameters import Conversion, Delay, Duration

NAME = re.compile(r"[\w][\w.-]{0,63}")
NAME_RULE = "a name has up to 64 letters, digits, '_', '-' and '.'"


@dataclass(frozen=True)
class FileConversion(Conversion):
    """A validation context that also knows where the config file lies."""

    folder: Path = Path()


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    try:
        path = path.expanduser()
    except RuntimeError:
        raise ValueError(f"the home folder {path.parts[0]!r} is not known here") from None
    return info.context.folder / path if isinstance(info.context, FileConversion) else path


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("must be [low, high], with low below high")
    return pair


def _short(days: float) -> float:
    if days > HOUR:
        raise ValueError('must be an hour or less; a bare number is in days, so write "1 s"')
    return days


WallTime = Annotated[Delay, AfterValidator(_short)]
Timeout = Annotated[Duration, AfterValidator(_short)]
ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
Ascending = AfterValidator(_ascending)


def seconds(days: float) -> float:
    return round(days * 86400, 9)
