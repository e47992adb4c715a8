"""Arguments and output that the commands share."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from controller_service.common.tables import csv_chunks
from controller_service.config.units import Units
from controller_service.errors import InputError

_SIDE_BY_SIDE = 6

ConfigArgument = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of a shipped example.")
]
ReactorOption = Annotated[
    str | None, typer.Option("--reactor", metavar="NAME", help="Only this reactor.")
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print JSON: an object keyed by reactor name.")
]
CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the table to this file.")
]


def check_plot(path: Path | None) -> Path | None:
    """Refuse a plot's name before the work, if its ending is no format that can be drawn."""
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg, .pdf or .jpg")
    return path


PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", callback=check_plot, help="Draw a .png, .svg or .pdf."),
]
DurationOption = Annotated[
    str | None,
    typer.Option("--duration", "--days", metavar="TIME", help='Days, or such as "36 h".'),
]
SeedOption = Annotated[int | None, typer.Option(help="Seed the noise with this.")]
ListenOption = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Listen here. Port 0 takes a free one.")
]
EndpointOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="URL", help="Use this server, not the config's. With several: DEVICE=URL."
    ),
]
DataDirOption = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="Use this data folder, not the config's.")
]
VerboseOption = Annotated[
    bool,
    typer.Option("--verbose", help="Show the OPC UA, Modbus and HTTP libraries' own warnings."),
]


def parse_duration(text: str | None, option: str = "--duration") -> float | None:
    """Read a time such as "36 h", in days."""
    if text is None:
        return None
    try:
        days = Units().convert(text, "d")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if days <= 0:
        raise InputError(f"{option}: must be above zero")
    return days


def check_writable(*paths: Path | None) -> None:
    """Fail before a long computation, not after it."""
    for path in paths:
        if path and not path.absolute().parent.is_dir():
            raise InputError(f"{path}: its folder does not exist")
        if path and path.is_dir():
            raise InputError(f"{path} is a folder; give a file's name")


def check_spared(written: Iterable[Path | None], read: Iterable[Path]) -> None:
    """Refuse to write over a file that the command reads."""
    for target, source in product(filter(None, written), read):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is what this command reads; give another name to write")


def path_for(path: Path, reactor: str, several: bool) -> Path:
    return path.with_stem(f"{path.stem}-{reactor}") if several else path


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Write columns, which are lists or arrays of one length."""
    lists = [column if isinstance(column, list) else column.tolist() for column in columns.values()]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(csv_chunks(columns, zip(*lists, strict=True)))


def _strict(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(report: Mapping[str, Any]) -> None:
    """Print JSON that any parser takes: what is not finite becomes null."""
    print(json.dumps(_strict(report), indent=2))


def printable(text: str) -> str:
    """Keep a file's or a server's text from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def show(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return printable(str(value))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    """Print a table. Its text is never read as markup, and never cut short."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    body = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, name in enumerate(header):
        numeric = any(isinstance(row[index], int | float) for row in body)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in body:
        table.add_row(*(Text(show(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
    console.print()


def print_columns(columns: Mapping[str, Mapping[str, object]], title: str | None = None) -> None:
    """Print columns side by side, each with its values by heading. Many take several tables."""
    headings = list(dict.fromkeys(text for column in columns.values() for text in column))
    rows = [[text, *(column.get(text) for column in columns.values())] for text in headings]
    for first in range(0, len(columns), _SIDE_BY_SIDE):
        chosen = slice(first + 1, first + 1 + _SIDE_BY_SIDE)
        header = ["", *["", *columns][chosen]]
        print_table(header, [[row[0], *row[chosen]] for row in rows], None if first else title)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal's stderr. Tell the yielded call the fraction that is done."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(escape(label), total=1.0)
        yield lambda done: bar.update(task, completed=done)


def exit_on_failures(report: Mapping[str, Mapping[str, Any]]) -> None:
    """Say which laws or observers have failed in a study. Their scores mean little."""
    lines = [f"{name}, {failure}" for name, each in report.items() for failure in each["failures"]]
    for line in lines:
        print(f"error: {printable(line)}", file=sys.stderr)
    if lines:
        raise typer.Exit(1)
