"""The plants' equations, one plant to a file. Pure: the emulator and the controller share them."""

from importlib import import_module
from typing import cast

from plant_models.base import Plant

PLANTS = {
    "am2": "AM2",
    "adm1": "ADM1",
    "solids": "Solids",
    "sulphate": "SulphateReducer",
    "chemostat": "Chemostat",
    "aerobic": "Aerobic",
    "fed_batch": "FedBatch",
}


_added: dict[str, type[Plant]] = {}


def add_plant(plant: type[Plant]) -> None:
    """Make a plug-in's plant known. It takes the place of an earlier one of its kind."""
    _added[plant.kind] = plant


def plant_kinds() -> list[str]:
    return [*PLANTS, *_added]


def plant_class(kind: str) -> type[Plant]:
    """Return the class of this kind, importing it only now."""
    if kind in _added:
        return _added[kind]
    name = PLANTS[kind]
    return cast("type[Plant]", getattr(import_module(f"{__name__}.{kind}"), name))
