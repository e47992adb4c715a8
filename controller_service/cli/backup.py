"""`digester backup`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.errors import InputError
from controller_service.store.archive import Archive


def command(
    config: common.ConfigArgument,
    file: Annotated[Path, typer.Argument(help="The new file to write.")],
    data_dir: common.DataDirOption = None,
) -> None:
    common.check_writable(file)
    if file.exists():
        raise InputError(f"{file} exists, and is left as it is; give another name")
    archive = Archive.find(data_dir or load_config(config).service.data_dir)
    archive.copy_to(file)
    print(f"Copied {archive.path} to {file}.")
