"""The observers, one to a file."""

from controller_service.control.component import AnyObserver
from controller_service.control.registry import Registry

OBSERVERS: Registry[type[AnyObserver]] = Registry(
    __name__,
    {
        "ekf": "..estimator.ekf.Ekf",
        "growth_rate": "GrowthRate",
        "oxygen": "Oxygen",
        "uptake": "Uptake",
    },
)
