"""`digester export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.common.files import drafting
from controller_service.config import load_config
from controller_service.errors import InputError
from controller_service.importing.export import export_csv
from controller_service.store.archive import Archive


def command(
    config: common.ConfigArgument,
    file: Annotated[Path | None, typer.Argument(help="The new file. By default stdout.")] = None,
    reactor: common.ReactorOption = None,
    data_dir: common.DataDirOption = None,
) -> None:
    loaded = load_config(config)
    archive = Archive.find(data_dir or loaded.service.data_dir)
    chunks = export_csv(archive, loaded.select(reactor))
    if file is None:
        sys.stdout.writelines(chunks)
        return
    common.check_writable(file)
    if file.exists():
        raise InputError(f"{file} exists, and is left as it is; give another name")
    with drafting(file) as draft, draft.open("w", encoding="utf-8-sig", newline="") as output:
        output.writelines(chunks)
    print(f"Wrote {file}.")
