"""Puts the routes together, and turns each kind of error into its response."""

import asyncio
import sqlite3
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

from controller_service import __version__
from controller_service.config.problems import plain_cause
from controller_service.control import CommandError
from controller_service.errors import InputError
from controller_service.runtime.clerk import NoSuchEntryError
from controller_service.runtime.live import OutdatedError
from controller_service.store.records import to_json
from controller_service.store.writer import StoreError
from controller_service.web import (
    alarms,
    commands,
    daily,
    effects,
    feeding,
    history,
    imports,
    logbook,
    metrics,
    page,
    programme,
    queries,
    report,
    samples,
)
from controller_service.web.auth import Tokens
from controller_service.web.gate import Gate
from controller_service.web.site import Site, TheSite

_DESCRIPTION = """\
Numbers are in canonical units; where a request takes a number, it also takes a string with a
unit, such as `"1200 mg/L"`. A change needs `Authorization: Bearer <token>`, and so does a read
unless the service listens on loopback.
"""


def _reply(code: int, **body: object) -> Response:
    return Response(to_json(body), code, media_type="application/json")


def _answer(status: int, lead: str = "") -> Callable[..., Coroutine[Any, Any, Response]]:
    async def handle(_: Request, error: Exception) -> Response:
        return _reply(status, detail=f"{lead}{error}")

    return handle


async def _invalid(_: Request, error: Exception) -> Response:
    """Name each cause once, and echo nothing: the input may be NaN, which JSON cannot hold."""
    assert isinstance(error, RequestValidationError)
    causes: dict[object, str] = {}
    for item in error.errors():
        key = next((part for part in item["loc"][1:] if isinstance(part, str)), item["loc"][0])
        causes.setdefault(key, f"{str(key)[:100]}: {plain_cause(item)}")
    return _reply(422, detail="; ".join(causes.values()))


async def _metrics(site: TheSite) -> Response:
    """Prometheus metrics."""
    statuses = [view.values() for view in site.views.values()]
    text = await asyncio.to_thread(metrics.render, site.service, statuses)
    return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


async def _healthz(site: TheSite) -> Response:
    """200 while every scan loop turns, whether or not the plant answers; else 503."""
    stalled = len(site.service.stalled)
    return _reply(503, status="stalled", reactors=stalled) if stalled else _reply(200, status="ok")


async def _readyz(site: TheSite) -> Response:
    """200 while every reactor's plant is being read; else 503."""
    waiting = len({*site.service.unreached, *site.service.stalled})
    return (
        _reply(503, status="connecting", reactors=waiting) if waiting else _reply(200, status="ok")
    )


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """Add what `Gate` enforces and what the laws declare, neither of which FastAPI sees."""
        if self.openapi_schema is None:
            schema = super().openapi()
            components = schema["components"]
            components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            for kind, law in queries.law_schemas(self.state.site).items():
                components["schemas"][f"law.{kind}"] = {**law, "title": f"Keys of the law {kind}"}
            for path, operations in schema["paths"].items():
                for method, operation in operations.items():
                    if path.startswith(("/api/", "/metrics")):
                        operation["security"] = [{"token": []}, *([{}] if method == "get" else [])]
        return super().openapi()


def add_routes(app: FastAPI, demo: bool) -> None:
    changes = commands, samples, feeding, programme, logbook, imports
    for routes in (queries, *changes, effects, history, daily, report, alarms):
        app.include_router(routes.router, prefix="/api/v1")
    if demo:
        app.include_router(commands.demo_router, prefix="/api/v1")
    app.get("/metrics", name="metrics", tags=["Monitor"], response_class=Response)(_metrics)
    for name, route in (("healthz", _healthz), ("readyz", _readyz)):
        unwell: dict[int | str, dict[str, Any]] = {503: {"description": "Not so."}}
        app.get(f"/{name}", name=name, tags=["Monitor"], responses=unwell)(route)


def create_app(site: Site, tokens: Tokens) -> FastAPI:
    app = _App(
        title="digester-control",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,  # FastAPI's own pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers={
            RequestValidationError: _invalid,
            CommandError: _answer(422),
            OutdatedError: _answer(409),
            InputError: _answer(422),
            NoSuchEntryError: _answer(404),
            StoreError: _answer(507, "the change could not be stored: "),
            sqlite3.Error: _answer(503, "the store cannot be read: "),
        },
    )
    app.state.site = site
    app.add_middleware(Gate, settings=site.service.config.service, tokens=tokens)
    add_routes(app, demo=site.demo is not None)
    page.mount(app)
    return app
