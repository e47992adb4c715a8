"""From a log to the text of a config that is known to load, and to read that log."""

import re
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller_service.config.loader import ConfigError, parse_config
from controller_service.config.log import LogSettings
from controller_service.config.reactor import Reactor
from controller_service.control.signals.readings import FEED
from controller_service.logs.cells import fold
from controller_service.logs.proposal.headings import Heading, find_headings
from controller_service.logs.proposal.plant import Plant, guess_plant
from controller_service.logs.proposal.survey import Chosen, Survey, choose_columns, measure
from controller_service.logs.proposal.text import GUESS, ReactorText, comment, laws_to_try
from controller_service.logs.reactors import SeveralReactorsError
from controller_service.logs.records import read_records
from controller_service.logs.types import LogError


@dataclass(frozen=True)
class Request:
    """The log, and what the user has said of it."""

    path: Path
    folder: Path
    """Where the config will lie."""
    log: Mapping[str, Any]
    """Keys of `[log]`."""
    keys: Mapping[str, Sequence[str]]
    """By signal or `feed`, the columns that the user has named."""
    volume: float | None = None
    """In litres."""


@dataclass(frozen=True)
class Proposal:
    text: str
    reactors: list[str]
    notes: list[str]
    """What reading the log with this config says."""


def propose(request: Request) -> Proposal:
    """A reactor for each that the log tells apart, by its headings or by a column."""
    headings = find_headings([request.path], _settings(request, request.log))
    parts: dict[str, tuple[str, Sequence[str]]] = {}
    used: set[Heading] = set()
    for label, own in _by_reactor(headings, request).items():
        try:
            choices = {label: request.log}
            _survey(request, own, request.log)
        except SeveralReactorsError as error:
            where = request.log.get("where", {})
            choices = {
                each: {**request.log, "where": {**where, error.heading: each}}
                for each in error.labels
            }
        for each, log in choices.items():
            survey, name = _survey(request, own, log), _name(each)
            parts[name] = _reactor(request, name, survey, log)
            used |= {chosen.heading for chosen in survey.columns}
    unused = ", ".join(repr(each.text) for each in headings if each not in used)
    head = (
        f"Proposed from {request.path.name}. Columns were chosen by their headings. Check them, "
        f"and confirm or correct each line that is marked {GUESS}."
    )
    paragraphs = [head, *([f"Columns that are not used: {unused}."] if unused else [])]
    lines = [comment(line) for text in paragraphs for line in textwrap.wrap(text, 98)]
    text = "\n\n".join(["\n".join(lines), *(text for text, _ in parts.values())]) + "\n"
    notes = dict.fromkeys(note for _, notes in parts.values() for note in notes)
    return Proposal(text, list(parts), list(notes))


def _settings(request: Request, log: Mapping[str, Any]) -> LogSettings:
    files = [str(request.folder / file) for file in log.get("files", ())]
    return LogSettings.model_validate({**log, "files": files})


def _by_reactor(headings: list[Heading], request: Request) -> dict[str, list[Heading]]:
    """Headings such as 'R1 gas' and 'R2 gas' make two reactors, which share those with no name."""
    # Digesters that share their feed and their gas meter can only be fitted as one.
    flows = [h for h in headings if h.role in ("feed", "loading", "methane", "biogas")]
    labels = {fold(h.reactor): h.reactor for h in flows or headings if h.reactor and h.role}
    if len(labels) < 2 or request.keys:
        return {next(iter(request.log.get("where", {}).values()), ""): headings}
    return {
        label: sorted(
            (h for h in headings if fold(h.reactor or label) == folded), key=lambda h: not h.reactor
        )
        for folded, label in labels.items()
    }


def _name(label: str) -> str:
    return re.sub(r"\W+", "_", label).strip("_")[:60] or "digester"


def _survey(request: Request, headings: list[Heading], log: Mapping[str, Any]) -> Survey:
    survey = choose_columns(headings, request.keys)
    if not survey.columns:
        listed = ", ".join(repr(each.text) for each in headings[:30])
        raise LogError(
            f"{request.path}: no heading tells what its column holds "
            f"({listed or 'the file has none'}). Name the columns by heading or number, as in "
            "--column biogas=3 --column feed=2"
        )
    measure(survey, [request.path], _settings(request, log), request.volume)
    return survey


def _reactor(
    request: Request, name: str, survey: Survey, log: Mapping[str, Any]
) -> tuple[str, Sequence[str]]:
    """Read the log with a draft, to learn what the final text needs. Return that, and its notes."""

    def load(text: str) -> Reactor:
        source = f"the config proposed for {request.path} (correct a unit with --unit NAME=UNIT)"
        return parse_config(tomllib.loads(text), request.folder, source).reactors[name]

    draft = ReactorText(name, survey, Plant(request.volume or 1.0), log).text({"kind": "planned"})
    plant = guess_plant(survey, read_records(load(draft), request.path), request.volume)
    warnings = _warnings(request, survey, plant)
    *preferred, text = map(ReactorText(name, survey, plant, log).text, laws_to_try(survey, plant))
    for each in reversed(preferred):
        with suppress(ConfigError):
            load(each)
            text = each
    return text, [*read_records(load(text), request.path).notes, *warnings]


def _warnings(request: Request, survey: Survey, plant: Plant) -> list[str]:
    """Say where several columns fit. Raise `LogError` if a guess gives what no digester does."""

    def listed(headings: Sequence[Heading]) -> str:
        return ", ".join(repr(each.text) for each in headings)

    def taken(chosen: Chosen) -> str:
        return listed(
            [each.heading for each in (survey.feeds if chosen.role == FEED else [chosen])]
        )

    found = [
        f"several columns fit {each.role}: took {taken(each)}, and not "
        f"{listed(each.rivals)}. To choose, give --column {each.role}=HEADER"
        for each in survey.columns
        if each.rivals
    ]
    if not plant.doubts:
        return found
    gas = [each for role, each in survey.signals.items() if role in ("methane", "biogas")]
    flows = [*survey.feeds, *gas]
    read = "; ".join(
        f"{each.role} is {each.heading.text!r} in {each.unit}"
        + " (a guess)" * each.is_unit_guessed
        + f" (left out: {listed(each.rivals)})" * bool(each.rivals)
        for each in flows
    )
    text = f"these columns give {' and '.join(plant.doubts)}, which is not plausible: {read}"
    is_sum = len(survey.feeds) > 1 and FEED not in request.keys
    if is_sum or any(each.is_unit_guessed or each.rivals for each in flows):
        raise LogError(
            f"{request.path}: {text}. Check --volume, name the columns with --column NAME=HEADER, "
            "and give their units with --unit NAME=UNIT"
        )
    return [*found, f"{text}. Check the volume and the units"]
