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


def plant_class(kind: str) -> type[Plant]:
    """Return the class of this kind, importing it only now."""
    name = PLANTS[kind]
    return cast("type[Plant]", getattr(import_module(f"{__name__}.{kind}"), name))
