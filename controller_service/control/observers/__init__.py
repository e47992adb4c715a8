"""The observers, one to a file. The estimator has a package of its own."""

from controller_service.control.component import AnyObserver
from controller_service.control.estimator.ekf import Ekf
from controller_service.control.observers.growth_rate import GrowthRate
from controller_service.control.observers.oxygen import Oxygen
from controller_service.control.observers.uptake import Uptake

_CLASSES: tuple[type[AnyObserver], ...] = (Ekf, GrowthRate, Oxygen, Uptake)
OBSERVERS = {observer.kind: observer for observer in _CLASSES}
