"""The laws and observers that a reactor may choose from: ours, and those of plug-ins."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.control.component import AnyLaw, AnyObserver
from controller_service.control.laws import LAWS
from controller_service.control.observers import OBSERVERS


@dataclass(frozen=True)
class Catalogue:
    """Each by its kind."""

    laws: Mapping[str, type[AnyLaw]] = field(default_factory=lambda: LAWS)
    observers: Mapping[str, type[AnyObserver]] = field(default_factory=lambda: OBSERVERS)
