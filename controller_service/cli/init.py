"""`digester init`."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.cli.log_options import LogOptions, with_log_options
from controller_service.config.examples import examples, summary
from controller_service.config.log import LogSettings
from controller_service.config.units import Units, unit_in
from controller_service.control.spelling import suggest
from controller_service.errors import InputError
from controller_service.logs.proposal.config import Request, propose
from controller_service.logs.proposal.text import GUESS


@with_log_options
def command(
    reading: LogOptions,
    example: Annotated[
        str | None,
        typer.Argument(
            help="The example to write. Without one, they are listed. With --from, the FILE."
        ),
    ] = None,
    file: Annotated[
        Path | None,
        typer.Argument(help="Where to write it; - for stdout. By default EXAMPLE.toml."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="List them as JSON.")] = False,
    logs: Annotated[
        list[Path] | None,
        typer.Option(
            "--from", metavar="LOG", help="Propose a config for this log. Again for the lab's file."
        ),
    ] = None,
    volume: Annotated[
        str | None,
        typer.Option("--volume", metavar="VOLUME", help='With --from: such as "2000 m3".'),
    ] = None,
) -> None:
    if logs:
        if file is not None or (example and Path(example).suffix.lower() in (".csv", ".xlsx")):
            raise InputError(
                "--from takes no example, and one FILE to write. For more logs, give --from again, "
                "a folder, or a pattern in quotes"
            )
        _from_log(logs, example, volume, reading)
        return
    if volume or reading.column or reading.given():
        raise InputError("--volume and the options for reading a log go with --from LOG")
    shipped = examples()
    if example is None:
        summaries = {name: summary(path) for name, path in shipped.items()}
        if as_json:
            common.print_json(summaries)
        else:
            common.print_table(["example", "what it is"], summaries.items())
            print("Try one: digester demo EXAMPLE      Write one out: digester init EXAMPLE [FILE]")
        return
    if example not in shipped:
        raise InputError(f"there is no example {example!r}; {suggest(example, shipped)}")
    text = shipped[example].read_text(encoding="utf-8")
    if str(file) == "-":
        print(text, end="")
        return
    file = file or Path(f"{example}.toml")
    _write_new(file, text)
    print(f"Wrote {file}. Edit it, then try: digester simulate {file}")
    # An example that starts from a plant's records comes with them.
    for log in shipped[example].parent.glob(f"{example}.csv"):
        _write_new(file.with_suffix(".csv"), log.read_text(encoding="utf-8"))
        print(f"Wrote {file.with_suffix('.csv')}, its sample log.")


def _from_log(logs: list[Path], name: str | None, volume: str | None, reading: LogOptions) -> None:
    log, *others = logs
    stem = log.absolute().stem if log.exists() else "plant"  # A pattern is no name.
    file = Path(name or f"{stem}.toml")
    common.check_writable(file)
    reading.laid_over(LogSettings())  # It names the option that is wrong.
    folder, table = file.absolute().parent, reading.given()
    if others:
        table["files"] = [Path(os.path.relpath(other, folder)).as_posix() for other in others]
    proposal = propose(Request(log, folder, table, reading.keys(), _litres(volume)))
    for note in proposal.notes:
        print(f"note: {note}", file=sys.stderr)
    if name == "-":
        print(proposal.text, end="")
        return
    _write_new(file, proposal.text)
    guesses = [line for line in proposal.text.splitlines() if f"# {GUESS}:" in line]
    print(f"Wrote {file}. Confirm or correct what is marked {GUESS} there:")
    print(common.printable("\n".join(f"  {line}" for line in dict.fromkeys(guesses))))
    which = f" --reactor {proposal.reactors[0]}" if len(proposal.reactors) > 1 else ""
    files = shlex.join([str(file), str(log)]) + which
    print(f"Then: digester replay {files} --html back-test.html")
    print(f"      digester read-log {files}\n      digester fit {files} --out fitted.toml")


def _litres(volume: str | None) -> float | None:
    if volume is None:
        return None
    try:
        litres = Units().convert(volume, "L")
    except ValueError as error:
        raise InputError(f"--volume: {error}") from None
    if litres <= 0 or unit_in(volume) is None:
        raise InputError('--volume: give it above zero and with its unit, such as "2000 m3"')
    return litres


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is; give another name") from None
