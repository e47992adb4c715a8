"""`digester init`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config.examples import examples, summary
from controller_service.control.spelling import suggest
from controller_service.errors import InputError


def command(
    example: Annotated[
        str | None, typer.Argument(help="The example to write. Without one, they are listed.")
    ] = None,
    file: Annotated[
        Path | None,
        typer.Argument(help="Where to write it; - for stdout. By default EXAMPLE.toml."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="List them as JSON.")] = False,
) -> None:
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


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is; give another name") from None
