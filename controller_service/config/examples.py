"""The example configs that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "config"
"""A wheel carries them inside the package; a checkout has them in `config/`."""

DEFAULT = "balanced"
_FIRST = ("bench", "no_plc", "sludge", "uasb")
"""The set-ups that most pilots are like."""


def examples() -> dict[str, Path]:
    paths = sorted(FOLDER.glob("*.toml"), key=lambda path: (path.stem not in _FIRST, path.stem))
    return {path.stem: path for path in paths}


def summary(path: Path) -> str:
    """Return an example's first line, which says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
