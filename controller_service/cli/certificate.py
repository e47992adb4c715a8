"""`digester certificate`."""

from pathlib import Path
from typing import Annotated

import typer

from controller_service.errors import InputError
from controller_service.link.opcua.certificates import generate, load_certificate


def command(
    file: Annotated[Path, typer.Argument(help="The certificate to write: a .der or a .pem.")],
    host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A name or address, beside this machine's. Repeatable."),
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long it lasts.")] = 1825,
) -> None:
    if file.suffix not in (".der", ".pem", ".crt"):
        raise InputError(f"{file}: a certificate's name must end in .der, .pem or .crt")
    for path in (file, file.with_suffix(".key")):
        if path.exists():
            raise InputError(f"{path} exists, and is left as it is; give another name")
    try:
        key = generate(file, host or (), days)
    except ValueError as error:
        raise InputError(f"--host is not a host name: {error}") from None
    made = load_certificate(file)
    print(f"Wrote {file} and its key, {key}.")
    print(
        f"It ends on {made.fields.not_valid_after_utc:%Y-%m-%d}. "
        f"SHA-1 thumbprint: {made.thumbprint}"
    )
