"""Small text files, as people and Windows save them."""

import codecs
import os
from pathlib import Path

from controller_service.errors import InputError

_LARGEST = 8 << 20
BYTE_ORDER_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16, with or without a byte-order mark, with any line ending."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _LARGEST:
        raise InputError(f"{path} is larger than {_LARGEST >> 20} MB: is it the right file?")
    encoding = next((n for mark, n in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        text = _without_comments(data) if encoding == "utf-8" else ""
        if not text:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: this is not UTF-8 text; save the file as UTF-8"
            ) from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _without_comments(data: bytes) -> str:
    """Return the text if a legacy code page shows in comments alone, and else nothing."""
    lines = []
    for line in data.splitlines():
        try:
            lines.append(line.decode())
        except UnicodeDecodeError as error:
            before = line[: error.start].decode()
            code = before.partition("#")[0]
            if "#" not in before or code.count('"') % 2 or code.count("'") % 2:
                return ""
            lines.append(code)
    return "\n".join(lines)


def read_secret(what: str, env: str | None, file: Path | None) -> str:
    """Fetch a secret from the environment or a file. No message repeats it."""
    secret = read_text(file).strip() if file else os.environ.get(env or "", "").strip()
    if not secret:
        source = f"the file {file}" if file else f"the environment variable {env}"
        raise InputError(f"{what}: {source} is {'empty' if file else 'empty or not set'}")
    return secret
