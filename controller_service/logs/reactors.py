"""A table that holds the rows of several reactors: keeps one reactor's, and never mixes them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from controller_service.logs.cells import fold, is_datum
from controller_service.logs.layout import Layout
from controller_service.logs.messages import counted, option, shown
from controller_service.logs.table import Table, collect
from controller_service.logs.types import LogError, NothingToReadError

_WORDS = (
    "(bio)?rea[ck]tor|r[eé]acteur|digest[eo]r|digesteur|ferment[eo]r|faulturm|vessel|tank|bottle"
)
_HEADING = re.compile(rf"({_WORDS}|plant|site|anlage)(id|no|nr|num|number|name|code|label)?")
NAME_OF_A_REACTOR = re.compile(
    rf"(?i)\b(({_WORDS})[\s_#-]*(\d+|[A-Z])|(R|AD|PD|Dig|D|F)[_-]?\d\d?)\b"
)
"""Such as 'Digester 2' or 'R1'."""
_OF_THE_FEED = re.compile("substrat|feed|material|stream")
"""The heading of a column that tells apart the doses of one reactor."""
_MOST_LABELS = 50
_ALL = "*"


@dataclass(frozen=True)
class RowChoice:
    """Which rows are wanted."""

    where: Mapping[str, str]
    """By heading, the text that a row must hold."""
    reactor: str = ""
    """The reactor's name in the config, which chooses its rows if the file has the same."""
    may_merge: bool = False
    """The user has said what to do with different values at one time."""


class SeveralReactorsError(LogError):
    """A column tells reactors apart, and none was chosen."""

    def __init__(self, heading: str, labels: list[str]) -> None:
        listed = ", ".join(map(shown, labels[:12])) + ", ..." * (len(labels) > 12)
        choice = option("where", repr(f"{heading}={labels[0]}"))
        super().__init__(
            f"the column {shown(heading)} holds {listed}, and rows of different reactors must not "
            f"be mixed: choose one with {choice}. If they are of one reactor, give "
            f"--where {f'{heading}={_ALL}'!r}"
        )
        self.heading, self.labels = heading, labels


def is_reactor_heading(text: str) -> bool:
    return bool(_HEADING.fullmatch(fold(text)))


def stated_columns(layout: Layout, where: Mapping[str, str]) -> dict[str, int]:
    """The column for each key of `where` that this table has: a heading, or else a position."""
    headings, found = [fold(cell) for cell in layout.header], {}
    for key in where:
        if fold(key) in headings:
            found[key] = headings.index(fold(key))
        elif key.isdecimal() and layout.cells(int(key) - 1) and int(key):
            found[key] = int(key) - 1
    return found


def collect_reactor(
    layout: Layout, when: list[int], values: list[int], choice: RowChoice, notes: list[str]
) -> Table:
    """Collect the columns `when` and `values`, in the rows of the chosen reactor."""
    wanted, stated = [*when, *values], stated_columns(layout, choice.where)
    doubtful = [n for n in _label_columns(layout) if n not in (*wanted, *stated.values())]
    table = collect(layout, [*wanted, *stated.values(), *doubtful], notes)
    for key, index in stated.items():
        if choice.where[key] != _ALL:
            table = _only(table, index, key, choice.where[key], notes)
    for index in doubtful:
        heading = (layout.header[index].strip() if layout.header else "") or str(index + 1)
        cells = _labels(table, index)
        labels = cells.filter(cells != "").unique(maintain_order=True).to_list()
        if len(set(map(fold, labels))) < 2:
            continue
        may_merge = choice.may_merge or _OF_THE_FEED.search(fold(heading))
        if _names_reactors(heading, labels) or (
            not may_merge and _tells_rows_apart(table, when, cells)
        ):
            if fold(choice.reactor) not in map(fold, labels):
                raise SeveralReactorsError(heading, labels)
            table = _only(table, index, heading, choice.reactor, notes)
    return table


def _label_columns(layout: Layout) -> list[int]:
    """The columns that could name a reactor, by their heading or their first cells."""
    found = []
    for index in range(len(layout.header or layout.sample[0][1])):
        cells = [cell.strip() for cell in layout.cells(index)]
        if layout.header and is_reactor_heading(layout.header[index]):
            fits = all(cell.isdecimal() or not is_datum(cell) for cell in cells)
        else:
            fits = len(cells) == len(layout.sample) and not any(map(is_datum, cells))
            fits &= len(set(cells)) <= _MOST_LABELS
        if fits and cells:
            found.append(index)
    return found


def _labels(table: Table, index: int) -> pl.Series:
    """People write the name on the first of its rows only."""
    return table.cells[index].replace("", None).fill_null(strategy="forward").fill_null("")


def _names_reactors(heading: str, labels: Sequence[str]) -> bool:
    return is_reactor_heading(heading) or all(map(NAME_OF_A_REACTOR.fullmatch, labels))


def _tells_rows_apart(table: Table, when: list[int], labels: pl.Series) -> bool:
    """Whether most times come more than once, but only once for each label."""
    if not when:
        return False
    times = table.joined(when)
    return times.n_unique() <= 0.75 * len(times) and (times + labels).n_unique() == len(times)


def _only(table: Table, index: int, heading: str, wanted: str, notes: list[str]) -> Table:
    cells = _labels(table, index)
    labels = cells.unique(maintain_order=True).to_list()
    rows = cells.is_in([label for label in labels if fold(label) == fold(wanted)]).to_numpy()
    if not rows.any():
        raise NothingToReadError(
            f"no row has {shown(wanted)} in the column {shown(heading)}, which holds "
            f"{', '.join(map(shown, labels[:12]))}: correct {option('where', 'HEADER=TEXT')}"
        )
    if not rows.all():
        notes.append(
            f"read the rows in which {shown(heading)} is {shown(wanted)}, and left out "
            f"{counted(int((~rows).sum()), 'other row')}"
        )
    return table.keep(rows)
