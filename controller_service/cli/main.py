"""The entry point: lists the commands, and turns bad input into a message and exit status 2."""

import os
import sys
from collections.abc import Container
from importlib import import_module
from keyword import iskeyword
from typing import Annotated

import typer

from controller_service import __version__
from controller_service.cli.help import PlainCommand, PlainGroup
from controller_service.errors import InputError

COMMANDS = {
    "Start here": {
        "demo": "Run emulator and service together, fast. It never contacts the config's plant.",
        "init": "List the example configs, write one out, or propose one from a log.",
    },
    "Next to a plant": {
        "check": "Connect, and report on each tag. It writes nothing to the plant.",
        "browse": "List a server's tags, with the node ids to put in a config.",
        "certificate": "Make a self-signed certificate and its key, for OPC UA or HTTPS.",
        "run": "Run the service: read the plant, write the pump, serve REST and metrics.",
        "test-alarm": "Send a test alarm to each receiver, and say what happened.",
        "emulate": "Stand in for the PLC: serve this config's tags, by default on loopback.",
        "backup": "Copy the store to one consistent file, while the service runs.",
    },
    "Studies": {
        "programme": "Check the config's programmes, and list or draw them before they start.",
        "simulate": "Close the loop on the emulated plant, in process, and score it.",
        "compare": "Run several configs' laws on the first one's scenario, in one table and plot.",
        "verify": "Try the controller on uncertain plants, upsets and faults: a gate for CI.",
        "analyse": "Find the model's equilibria, stability, bifurcations and best feed.",
    },
    "A plant's records": {
        "import": "Put a spreadsheet's past into the logbook, whether the service runs or not.",
        "export": "Write the whole logbook as CSV, which can be imported again.",
        "report": "Write a report of any days: phases, yields, departures, alarms and notes.",
        "read-log": "Print a plant's log as clean CSV, in days and canonical units.",
        "fit": "Calibrate the model on a plant's log, test it on the log's tail, and write it.",
        "replay": "Run the controller over recorded data, and show what it would have done.",
    },
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"digester-control {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Take the options that stand before the command."""


def make_app(words: Container[str]) -> typer.Typer:
    """List every command, but import only those among `words`: each needs large libraries."""
    app = typer.Typer(
        cls=PlainGroup,
        callback=_options,
        help="Feed control for anaerobic digesters. CONFIG is a TOML file, or an example's name.",
        epilog="Exit status: 0 fine, 1 a check failed, 2 bad input.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for panel, commands in COMMANDS.items():
        for name, summary in commands.items():
            module = f"{__package__}.{name.replace('-', '_')}{'_' * iskeyword(name)}"
            command = import_module(module).command if name in words else lambda: None
            app.command(name, cls=PlainCommand, help=summary, rich_help_panel=panel)(command)
    return app


def main() -> None:
    try:
        make_app(sys.argv[1:])(prog_name="digester")
    except BrokenPipeError:
        # The reader has had enough, as with `| head`. Keep the last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        from controller_service.control.stepping.user_code import PluginError, explain, users_line

        if not (isinstance(error, PluginError) or users_line(error)):
            raise
        print(f"error: {explain(error)}", file=sys.stderr)
        sys.exit(2)
