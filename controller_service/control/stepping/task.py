"""One step of the observers and the law, as work that may be done elsewhere and answered later."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from controller_service.control.component import Sample
from controller_service.control.condition.verdict import Condition

_FILLED_IN_LATER = ("estimates", "observers")


@dataclass(slots=True)
class Task:
    """With the state of the law and the observers, it settles the answer."""

    for_observers: Sample
    for_law: Sample | None
    """None: the law misses this step."""
    align_to: float = 0.0
    takes_over: bool = False
    """The law is to take the pump over with this step."""

    def save(self) -> dict[str, Any]:
        """Return it as JSON values."""
        return {
            "for_observers": _save_sample(self.for_observers),
            "for_law": self.for_law and _save_sample(self.for_law),
            "align_to": self.align_to,
            "takes_over": self.takes_over,
        }

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "Task":
        return cls(
            for_observers=_load_sample(saved["for_observers"]),
            for_law=saved["for_law"] and _load_sample(saved["for_law"]),
            align_to=saved["align_to"],
            takes_over=saved["takes_over"],
        )


class Answer(NamedTuple):
    """What a task has given, beside the new state."""

    demand: float | None
    """None if the law has missed the step, or has failed."""
    warnings: Mapping[str, Mapping[str, str]]
    """Of each observer that has stepped."""


def _save_sample(sample: Sample) -> dict[str, Any]:
    names = (field.name for field in fields(sample) if field.name not in _FILLED_IN_LATER)
    return {name: getattr(sample, name) for name in names} | {
        "values": dict(sample.values),
        "ages": dict(sample.ages),
        "fresh": sorted(sample.fresh),
        "condition": sample.condition._asdict(),
        "next_dose": sample.next_dose and list(sample.next_dose),
        "setpoints_ahead": [list(corner) for corner in sample.setpoints_ahead],
    }


def _load_sample(saved: Mapping[str, Any]) -> Sample:
    known = {field.name: saved[field.name] for field in fields(Sample) if field.name in saved}
    condition = Condition(**saved.get("condition", {}))
    return Sample(**{**known, "fresh": set(saved["fresh"]), "condition": condition})
