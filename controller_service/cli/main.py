"""The entry point: lists the commands, and turns bad input into a message and exit status 2."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from controller_service import __version__
from controller_service.errors import InputError

_COMMANDS = {
    "Start here": ("demo", "init"),
    "Next to a plant": ("check", "browse", "certificate", "run", "emulate", "backup"),
    "Studies": ("simulate", "compare", "verify", "analyse"),
    "A plant's records": ("read-log", "fit", "replay"),
}

app = typer.Typer(
    help="Feed control for anaerobic digesters. CONFIG is a TOML file, or an example's name.",
    epilog="Exit status: 0 fine, 1 a check failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _panel, _names in _COMMANDS.items():
    for _name in _names:
        _module = f"{__package__}.{_name.replace('-', '_')}"
        app.command(_name, rich_help_panel=_panel)(import_module(_module).command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"digester-control {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Take the options that stand before the command."""


def main() -> None:
    """Run the command line."""
    try:
        app(prog_name="digester")
    except BrokenPipeError:
        # The reader has had enough, as with `| head`. Keep the last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2)
