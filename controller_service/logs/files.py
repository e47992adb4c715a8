"""The files that a log is made of: a file, a folder or a pattern."""

import glob
import re
from pathlib import Path

from controller_service.logs.types import LogError

_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xls", ".ods")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01])(?!\d)")


def find_files(path: Path, notes: list[str]) -> list[Path]:
    """The files that `path` stands for, in the order of their names."""
    if path.is_dir():
        inside = [each for each in path.iterdir() if not _is_hidden(each)]
        found = [each for each in inside if each.is_file() and each.suffix.lower() in _ENDINGS]
        if not found:
            raise LogError(
                f"{path}: there is no store here, and no file that ends in {', '.join(_ENDINGS)}. "
                f"For other files, give a pattern such as '{path}/*/*.csv'"
            )
        if others := sorted(each.name for each in set(inside) - set(found)):
            notes.append(
                f"in {path}, left out {', '.join(others[:3])}{', ...' * (len(others) > 3)}"
            )
    elif not path.exists() and re.search(r"[*?[]", str(path)):
        named = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207  It may be absolute.
        found = [each for each in named if each.is_file() and not _is_hidden(each)]
        if not found:
            raise LogError(f"{path}: no file fits this pattern")
    else:
        return [path]
    return sorted(found, key=lambda each: re.sub(r"\d+", lambda n: n[0].zfill(20), str(each)))


def date_in_name(path: Path) -> str | None:
    """The date in a name such as gas_2024-03-01.csv or 20240301.csv."""
    match = _DATE.search(path.stem)
    return "-".join(match.groups()) if match else None


def _is_hidden(path: Path) -> bool:
    return path.name.startswith((".", "~$"))  # The second is an open workbook's lock.
