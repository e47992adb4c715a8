"""What the routes share: the service behind them, and the way to a reactor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Query, Request, Response
from pydantic import BaseModel, ValidationError

from controller_service.config.problems import describe
from controller_service.config.programme import Feeds
from controller_service.config.units import unit_in
from controller_service.control import CommandError
from controller_service.control.feeding.amounts import Amount
from controller_service.control.parameters import Conversion
from controller_service.control.spelling import suggest
from controller_service.runtime.clerk import Clerk
from controller_service.runtime.live import LiveReactor
from controller_service.runtime.service import Service
from controller_service.web.schemas import Problem, Status
from controller_service.web.status import StatusView
from controller_service.web.worker import Worker


@dataclass(frozen=True)
class Demo:
    """The emulated side of a demo."""

    speed: float
    upset: Callable[[str, str], str]
    """Takes a reactor's name and a kind of upset; returns what it has done."""


@dataclass
class Site:
    """The running service, as the routes see it."""

    service: Service
    demo: Demo | None = None
    forecaster: Worker = field(default_factory=lambda: Worker("preview", 120.0))
    importer: Worker = field(default_factory=lambda: Worker("import", 600.0))
    reporter: Worker = field(default_factory=lambda: Worker("report", 300.0))
    views: dict[str, StatusView] = field(init=False)

    def __post_init__(self) -> None:
        self.views = {name: StatusView(live) for name, live in self.service.reactors.items()}

    def close(self) -> None:
        self.forecaster.close()
        self.importer.close()
        self.reporter.close()


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


async def _view(
    request: Request, name: Annotated[str, Path(description="The reactor.", examples=["pilot"])]
) -> StatusView:
    views = (await _site(request)).views
    if name not in views:
        raise HTTPException(404, f"there is no reactor {name[:100]!r}; {suggest(name, views)}")
    return views[name]


async def _who(request: Request) -> str:
    return str(request.scope["caller"].name)


TheSite = Annotated[Site, Depends(_site)]
TheReactor = Annotated[StatusView, Depends(_view)]
Who = Annotated[str, Depends(_who)]


async def _clerk(site: TheSite, view: TheReactor) -> Clerk:
    return site.service.clerks[view.live.name]


async def _chosen(
    site: TheSite,
    reactor: Annotated[
        list[str] | None, Query(description="Once for each that is wanted. By default all.")
    ] = None,
) -> list[str]:
    known = site.service.reactors
    for name in set(reactor or ()) - known.keys():
        raise HTTPException(404, f"there is no reactor {name[:100]!r}; {suggest(name, known)}")
    return list(dict.fromkeys(reactor or known))


TheClerk = Annotated[Clerk, Depends(_clerk)]
Chosen = Annotated[list[str], Depends(_chosen)]


def json_text(text: str) -> Response:
    return Response(text, media_type="application/json")


def conversion(live: LiveReactor, checked: Callable[[str], bool]) -> Conversion:
    """Return what reads a request's amounts. A bare one is checked if `checked(key)`."""
    controller = live.controller

    def check(value: float, name: str, key: str) -> None:
        present = controller.view.law.setpoint if name == controller.view.law.signal else None
        if key == "sample":
            present = controller.view.signals[name].entered or present
        try:
            if checked(key):
                near = present if key in ("setpoint", "sample") else None
                live.reactor.bare_numbers.check(value, name, key, near)
        except ValueError as error:
            raise ValueError(f'{error}, or add "confirm": true') from None

    return Conversion(live.reactor.units.convert, check_bare=check)


def typed_feed(live: LiveReactor, feed: float | str) -> Amount | None:
    """Return a feed as it was typed, if it has a unit. Raise `ValueError` for a wrong one."""
    return live.reactor.units.amount(str(feed)) if unit_in(feed) else None


def pump_feed(live: LiveReactor, feed: float | str, confirm: bool) -> Amount:
    """Return a request's feed. A bare number is the pump's canonical value."""
    value = canonical(live, feed, "output", "output", confirm)
    return typed_feed(live, feed) or Amount(number=value)


def feeds_of(live: LiveReactor) -> Feeds | None:
    mix = live.controller.view.mix
    return Feeds(mix, {n: feed.units for n, feed in live.reactor.feeds.items()}) if mix else None


def amounts_by_feed(live: LiveReactor, texts: Mapping[str, str], what: str) -> dict[str, Amount]:
    if (feeds := feeds_of(live)) is None:
        raise CommandError("this reactor has one feed, and its config names none")
    try:
        return feeds.read(texts, what)
    except ValueError as error:
        raise CommandError(str(error)) from None


def canonical(live: LiveReactor, amount: float | str, name: str, key: str, confirm: bool) -> float:
    """Return an amount in the canonical unit of a signal, or of "output"."""
    try:
        return conversion(live, lambda _: not confirm).read(amount, name, key)
    except ValueError as error:
        raise CommandError(str(error)) from None


def refusal(error: ValidationError, model: type[BaseModel]) -> CommandError:
    """Put what is wrong with a request into words."""
    causes = (f"{key[1:]}: {cause}".removeprefix(": ") for key, cause in describe(error, model))
    return CommandError("; ".join(causes))


_PROBLEMS = {
    400: "The Host is not allowed, or the body is not JSON.",
    401: "No token, or an unknown one.",
    403: "The token may only read.",
    404: "There is no such reactor, signal, entry, alarm or programme.",
    409: "What the request was based on has changed. Nothing else has.",
    413: "The body is too large.",
    422: "A bad value. Nothing has changed.",
    429: "Too many at once: try again shortly.",
    507: "The disk did not take the change. Nothing has changed, unless it was a stop.",
}


def problems(*codes: int) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Problem, "description": _PROBLEMS[code]} for code in codes}


CHANGE: dict[str, Any] = {
    "tags": ["Change"],
    "response_model": Status,
    "responses": problems(403, 409, 507),
}
"""What the routes that change a reactor have in common."""
