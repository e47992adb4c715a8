"""The routes that tell how things stand."""

import time
from functools import cache
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response

from controller_service import __version__
from controller_service.config.reach import steady_curve
from controller_service.control.component import AnyLaw
from controller_service.store.records import iso
from controller_service.web.schemas import About, Curve, Status
from controller_service.web.site import Site, TheReactor, TheSite, json_text, problems

router = APIRouter(tags=["Read"], responses=problems(400, 401))


@router.get("/service")
async def about(request: Request, site: TheSite) -> About:
    """The release, and what the token that was sent may do."""
    caller = request.scope["caller"]
    return About(
        version=__version__,
        time=iso(time.time()),
        caller=caller and caller.name,
        rights=caller.rights if caller else "read",
        demo=site.demo is not None,
        speed=site.demo.speed if site.demo else 1.0,
    )


@router.get("/reactors", response_model=list[Status])
async def reactors(site: TheSite) -> Response:
    """The status of every reactor."""
    return json_text(f"[{','.join([view.json() for view in site.views.values()])}]")


@router.get("/reactors/{name}", response_model=Status, responses=problems(404, 422))
async def reactor(view: TheReactor) -> Response:
    """The status of one reactor."""
    return json_text(view.json())


@router.get("/reactors/{name}/curve", responses=problems(404, 422))
def curve(view: TheReactor) -> Curve:
    """The model's steady states against the dilution rate."""
    model = view.live.reactor.model
    if model is None:
        raise HTTPException(404, "this reactor's config has no [model]")
    series = steady_curve(model)
    return Curve(series=series, fold=series["dilution"][-1] if series else None)


@cache
def _schema_of(law: type[AnyLaw]) -> dict[str, Any]:
    return {**law.Settings.model_json_schema(), "x-keeps-signal": law.requires("signal")}


def law_schemas(site: Site) -> dict[str, dict[str, Any]]:
    """All reactors of a config have the same laws to choose from."""
    reactor = next(iter(site.service.config.reactors.values()))
    return {kind: _schema_of(law) for kind, law in reactor.control.catalogue.laws.items()}


@router.get("/laws")
def laws(site: TheSite) -> dict[str, dict[str, Any]]:
    """Each law's keys as JSON Schema. `x-unit` is a unit, "signal" or "output"."""
    return law_schemas(site)
