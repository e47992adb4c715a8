"""Serves the operator's page and the API's documentation, from files in the package."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_STATIC = Path(__file__).parent / "static"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".woff2": "font/woff2"}


def mount(app: FastAPI) -> None:
    """Add `/`, `/docs` and the files that they load. None holds any of the plant's data."""
    # Windows' registry may call a script plain text, and a browser then refuses to run it.
    for suffix, kind in _TYPES.items():
        mimetypes.add_type(kind, suffix)

    @app.get("/", include_in_schema=False)
    async def index() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    @app.get("/docs", include_in_schema=False)
    async def docs() -> FileResponse:
        return FileResponse(_STATIC / "docs.html")

    app.mount("/static", StaticFiles(directory=_STATIC))
