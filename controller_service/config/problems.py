"""Collects what is wrong with a config, so that all of it is told at once, each with its key."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from controller_service.control.parameters import Conversion
from controller_service.control.spelling import suggest

M = TypeVar("M", bound=BaseModel)

_PLAIN = {
    "missing": "is required",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "string_type": "must be text in quotes",
    "tuple_type": "must be a list",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "finite_number": "must be a finite number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "list_type": "must be a list",
    "model_attributes_type": "must be a table",
    "extra_forbidden": "unknown key",
    "json_invalid": "is not valid JSON",
    "too_short": "needs at least {min_length}",
    "too_long": "may have at most {max_length}",
    "string_too_short": "must not be empty",
    "string_too_long": "may have at most {max_length} letters",
    "timezone_aware": 'needs its offset from UTC, as in "2027-01-12T10:00:00Z"',
    "datetime_type": "is no date and time",
    "datetime_parsing": "is no date and time",
    "datetime_from_date_parsing": "is no date and time",
}


def plain_cause(item: Mapping[str, Any]) -> str:
    """Word one of pydantic's findings. Config files, REST and the page all get these words."""
    if plain := _PLAIN.get(item["type"]):
        return plain.format_map(item.get("ctx", {}))
    return str(item["msg"]).removeprefix("Value error, ").replace("Input should", "must")


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)


def _table_at(model: type[BaseModel], path: tuple[int | str, ...]) -> type[BaseModel]:
    for key in path:
        if field := model.model_fields.get(str(key)):
            model = _nested(field.annotation) or model
    return model


def describe(error: ValidationError, model: type[BaseModel]) -> list[tuple[str, str]]:
    """Turn pydantic's findings into keys and plain messages."""
    found = []
    for item in error.errors(include_url=False):
        path = item["loc"]
        if item["type"] == "extra_forbidden" and path[-1] == "plugins":
            message = "must stand at the top of the file, before the first [table]"
        elif item["type"] == "extra_forbidden":
            message = f"unknown key; {suggest(path[-1], _table_at(model, path[:-1]).model_fields)}"
        else:
            message = plain_cause(item)
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
        found.append((key, message))
    return found


class Problems:
    """A list of `key: cause` lines."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def add(self, key: str, cause: str) -> None:
        self.lines.append(f"{key}: {cause}")

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Note a `ValueError` from the block under `key`, and go on after it."""
        try:
            yield
        except ValidationError as error:
            for path, cause in describe(error, BaseModel):
                self.add(key + path, cause)
        except ValueError as error:
            self.add(key, str(error))

    def read(self, key: str, model: type[M], table: object, conversion: Conversion) -> M | None:
        try:
            return model.model_validate(table, context=conversion)
        except ValidationError as error:
            for path, cause in describe(error, model):
                self.add(key + path, cause)
            return None

    def table(self, key: str, value: object) -> Mapping[str, Any]:
        """Return `value` if it is a table, and an empty one if it is not."""
        if isinstance(value, Mapping):
            return value
        self.add(key, "must be a table")
        return {}
