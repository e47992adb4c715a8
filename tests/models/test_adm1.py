import importlib.util
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from controller_service.errors import InputError
from controller_service.studies.emulation import build_twin
from plant_models.adm1 import _KINETICS, ADM1
from plant_models.base import PlantError
from plant_models.bsm2 import library
from tests.configs import make_reactor
from tests.extras import needs_adm1


@needs_adm1
def test_it_reaches_rosen_and_jeppssons_steady_state():
    plant = ADM1(start={"dilution": 0.12})
    plant.advance(2000, 0.05)
    state = dict(zip(plant.start, plant.state, strict=True))
    published = {"s_ac": 0.1976297, "s_in": 0.1302298, "x_ac": 0.7605627, "s_gas_ch4": 1.6256072}
    assert {name: state[name] for name in published} == pytest.approx(published, rel=1e-5)
    assert plant.measure()["ph"] == pytest.approx(7.46554, abs=1e-4)


@needs_adm1
def test_the_methane_is_the_cod_that_disappears():
    plant = ADM1({"strength": 1.1, "sugar": 5.0}, {"dilution": 0.08})
    not_cod = ("s_ic", "s_in")
    left = sum(
        x for n, x in zip(list(plant.start)[:24], plant.state, strict=False) if n not in not_cod
    )
    fed = 1.1 * 57.036 + 0.06 + 5.0
    assert plant.measure()["methane"] == pytest.approx(0.08 * (fed - left) / 0.064, rel=1e-4)


@needs_adm1
@pytest.mark.slow
def test_each_kinetic_parameter_sits_in_its_own_place():
    script = (
        "import sys; from bsm2_python.bsm2.init import adm1init_bsm2 as p; "
        "print(*(getattr(p, name.upper()) for name in sys.argv[1:]))"
    )
    places = [place for place, _ in _KINETICS.values()]
    named = _python(_AFTER_OURS + script, *_KINETICS).splitlines()[-1].split()
    assert [float(value) for value in named] == library().parameters[places].tolist()
    assert [ADM1.defaults[name] for name in _KINETICS] == library().parameters[places].tolist()


@needs_adm1
def test_short_steps_agree_with_another_solver():
    plant = ADM1(start={"dilution": 0.1})
    plant.set_parameters({**plant.parameters, "sugar": 30.0, "k_m_ac": 4.0})
    other = solve_ivp(
        lambda _, y: plant.derivatives(y, 0.15), (0, 1), plant.state, "BDF", rtol=1e-8, atol=1e-12
    )
    for _ in range(48):
        plant.advance(1 / 48, 0.15)
    np.testing.assert_allclose(plant.state, other.y[:, -1], rtol=1e-4)


@needs_adm1
@pytest.mark.parametrize(("dt", "feed"), [(1 / 86400, 0.05), (400.0, 0.0), (30.0, 5.0)])
def test_any_step_leaves_readings_that_make_sense(dt, feed):
    plant = ADM1()
    plant.advance(dt, feed)
    readings = plant.measure()
    assert 3 < readings["ph"] < 9
    assert all(0 <= value < 1e3 for value in readings.values())


@needs_adm1
def test_there_is_no_steady_start_beyond_washout():
    with pytest.raises(PlantError, match="no working steady state"):
        ADM1(start={"dilution": 0.4})


@needs_adm1
def test_loading_it_leaves_logging_and_standard_output_alone():
    assert _python(_AFTER_OURS + "import logging; print(logging.root.handlers)") == "[]\n"


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    library.cache_clear()
    monkeypatch.delitem(sys.modules, "bsm2_python", raising=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    reactor = make_reactor("adm1")
    with pytest.raises(InputError, match=r"extra \[adm1\], or: pip install bsm2-python==0.0.16"):
        build_twin(reactor)


_AFTER_OURS = "from plant_models.adm1 import ADM1; ADM1().advance(0.1, 0.05); "


def _python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout
