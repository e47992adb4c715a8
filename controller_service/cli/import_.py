"""`digester import`."""

import getpass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from controller_service.cli import common
from controller_service.cli.log_options import LogOptions, with_log_options
from controller_service.config import load_config
from controller_service.errors import InputError
from controller_service.importing.importer import Request, run_import, withdraw_import
from controller_service.logs.messages import counted
from controller_service.store.archive import Archive


@with_log_options
def command(
    config: common.ConfigArgument,
    reading: LogOptions,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="LOG...", help="CSV or xlsx files, or an export of the logbook."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only show what would go in, and what would not.")
    ] = False,
    start: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], metavar="DATE", help="That of day 0, if it has no dates."
        ),
    ] = None,
    withdraw: Annotated[
        int | None, typer.Option(metavar="NUMBER", help="Withdraw this import as a whole.")
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the imports so far.")] = False,
    reactor: common.ReactorOption = None,
    data_dir: common.DataDirOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    loaded = load_config(config)
    folder = data_dir or loaded.service.data_dir
    if bool(logs) + (withdraw is not None) + listing != 1:
        raise InputError("give either a LOG, --withdraw or --list")
    if listing:
        _list(Archive.find(folder), as_json)
    elif withdraw is not None:
        if dry_run or reactor:
            raise InputError(
                "--withdraw takes back a whole import: it takes no --dry-run or --reactor"
            )
        counts = withdraw_import(folder, withdraw, _user())
        gone, back = counts["withdrawn"], counts["corrected"]
        text = f"Import {withdraw} is withdrawn: {gone:,} entries with it, and {back:,} put back."
        common.print_json(counts) if as_json else print(text)
    else:
        reactors = loaded.select(reactor)
        settings = {each.name: reading.laid_over(each.log) for each in reactors}
        day = start.date() if start else None
        request = Request(
            folder, reactors, logs or [], settings, _user(), reading.keys(), day, dry_run
        )
        report = run_import(request)
        common.print_json(report) if as_json else _show(report, dry_run)


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return "import"


def _list(archive: Archive, as_json: bool) -> None:
    rows = archive.import_rows()
    if as_json:
        common.print_json({"imports": rows})
        return
    common.print_table(
        ["import", "at (UTC)", "by", "file", "added", "corrected", "withdrawn", ""],
        [
            [
                *(row["id"], row["time"][:16].replace("T", " "), row["who"], row["name"]),
                *(row[key] for key in ("added", "corrected", "withdrawn")),
                f"withdraws {row['undoes']}" if row["undoes"] else "withdrawn" * row["is_undone"],
            ]
            for row in rows
        ],
    )


def _show(report: dict[str, Any], is_dry_run: bool) -> None:
    reactors = report["reactors"]
    keys = ("added", "corrected", "withdrawn", "unchanged")
    rows = [
        [
            name,
            *(each[key] for key in keys),
            f"{each['first']} to {each['last']}" * bool(each["first"]),
        ]
        for name, each in reactors.items()
    ]
    common.print_table(["reactor", "new", "corrected", "withdrawn", "there already", "dates"], rows)
    for label, key in (("new", "contents"), ("note", "notes"), ("left out", "left_out")):
        whose: dict[str, list[str]] = {}
        for name, each in reactors.items():
            texts = each[key]
            if key == "contents":
                texts = [", ".join(f"{n:,} {what}" for what, n in sorted(texts.items()))] * bool(
                    texts
                )
            for text in texts:
                whose.setdefault(text, []).append(name)
        for text, names in whose.items():
            of = "" if len(names) == len(reactors) else f" ({', '.join(names)})"
            print(common.printable(f"{label}{of}: {text}"))
    changes = sum(each[key] for each in reactors.values() for key in keys[:3])
    if report["id"]:
        print(f"Done, as import {report['id']}. To take it back: --withdraw {report['id']}")
    elif is_dry_run and changes:
        print(f"Nothing has changed. Without --dry-run, this makes {counted(changes, 'change')}.")
    else:
        print("Nothing is new, so nothing has changed.")
