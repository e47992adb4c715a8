"""Loads ADM1's equations and parameters from the optional package bsm2-python."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plant_models.base import PlantError

Vector = NDArray[np.float64]

_PACKAGE = "bsm2_python"
_MISSING = (
    "the plant adm1 needs the package bsm2-python: "
    "install the extra [adm1], or: pip install bsm2-python==0.0.16"
)
WIDTH = 42
"""The length of the library's state and influent vectors."""


class Library(NamedTuple):
    """What we use of bsm2-python."""

    equations: Callable[[float, Vector, Vector, Vector, float, Vector], Vector]
    """Takes time, state, influent, parameters, temperature in K, and `volumes`."""
    parameters: Vector
    volumes: Vector
    """Of the liquid and the headspace, in m3."""


@cache
def library() -> Library:
    """Import the two modules that make up ADM1, without running the package's `__init__`.

    That takes seconds, and points the root logger at standard output, where our JSON goes.
    """
    first_import = _PACKAGE not in sys.modules
    try:
        if first_import:
            spec = importlib.util.find_spec(_PACKAGE)
            if spec is None:
                raise PlantError(_MISSING)
            sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
        equations = importlib.import_module(f"{_PACKAGE}.bsm2.adm1_bsm2").adm1equations
        values = importlib.import_module(f"{_PACKAGE}.bsm2.init.adm1init_bsm2")
        found = Library(equations, values.DIGESTERPAR.astype(float), values.DIM_D.astype(float))
        # Numba compiles at the first call, and looks the module up by name when it does.
        state = values.DIGESTERINIT.astype(float)
        equations(0.0, state, state, found.parameters, 308.15, found.volumes)
    except ImportError as error:
        raise PlantError(f"{_MISSING} ({error})") from None
    finally:
        if first_import:
            # Whoever imports the package later gets the whole of it.
            for name in [name for name in sys.modules if name.partition(".")[0] == _PACKAGE]:
                del sys.modules[name]
    return found
