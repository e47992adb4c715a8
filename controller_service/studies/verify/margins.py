"""How large an upset the config survives, beside a constant pump, and what follows from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from controller_service.config.verify import VerifySettings
from controller_service.studies.measures import measure_of
from controller_service.studies.verify.plan import Plan
from controller_service.studies.verify.upsets import at_size

_SIZES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 7.0, 8.0)
MEANING = (
    "The largest upset that the believed plant survives, neither soured nor washed out, "
    "as a multiple of the standard size"
)


def sizes_of(settings: VerifySettings) -> list[float]:
    """Return the sizes that a search chooses from. `min_margin` is one, so it is judged exactly."""
    return sorted({*_SIZES, settings.min_margin or 1.0})


class Margin(NamedTuple):
    """The largest sizes of one upset that are survived. Zero if not even the smallest is."""

    upset: str
    law: float
    constant: float


@dataclass(frozen=True)
class Margins:
    """One reactor's."""

    plan: Plan
    found: Sequence[Margin]
    feed: float
    """That of the constant pump."""
    most_feed: float | None
    """The most that the believed plant bears for good, if that is known."""

    @property
    def too_small(self) -> list[Margin]:
        least = self.plan.settings.min_margin or 0.0
        return [margin for margin in self.found if margin.law < least]

    @property
    def better(self) -> list[str]:
        """The upsets of which the config survives more than the constant pump."""
        return [margin.upset for margin in self.found if margin.law > margin.constant]

    def is_at_end(self, size: float) -> bool:
        """Tell whether a search has run out of sizes, at either end."""
        return size in (0.0, sizes_of(self.plan.settings)[-1])

    def write(self, size: float) -> str:
        if not self.is_at_end(size):
            return f"{size:g}"
        return f"{size:g} or more" if size else f"under {sizes_of(self.plan.settings)[0]:g}"

    def survived(self, margin: Margin) -> str:
        """Describe the largest upset that the config survives."""
        if not margin.law:
            return "not even the smallest"
        return at_size(self.plan.reactor, self.plan.settings, margin.upset, margin.law).description

    def account(self, margin: Margin) -> str:
        return (
            f"the margin is {self.write(margin.law)}, and a constant pump's "
            f"{self.write(margin.constant)}; min_margin is {self.plan.settings.min_margin:g}"
        )

    def table(self) -> tuple[list[str], list[list[object]]]:
        """With `min_margin`, the first column is the result."""
        is_judged = self.plan.settings.min_margin is not None
        header = ["upset", "this config", "constant pump", "this config survives"]
        return ["result"] * is_judged + header, [
            [
                *["FAIL" if margin in self.too_small else "pass"] * is_judged,
                margin.upset,
                self.write(margin.law),
                self.write(margin.constant),
                self.survived(margin),
            ]
            for margin in self.found
        ]

    def conclusions(self) -> list[str]:
        """Say what the margins show, in sentences."""
        return [*self._comparison(), *self._ends(), self._room()]

    def _comparison(self) -> list[str]:
        if not self.found:
            unchecked = ", and min_margin is not checked" * bool(self.plan.settings.min_margin)
            return [f"None of these upsets has a size, so there are no margins{unchecked}."]
        pump = f"a constant pump at {self._flow(self.feed)}"
        worse = [margin.upset for margin in self.found if margin.law < margin.constant]
        said = []
        if self.better:
            said.append(f"This config survives more than {pump} under {', '.join(self.better)}.")
        if worse:
            said.append(f"This config survives less than {pump} under {', '.join(worse)}.")
        if not said:
            return [f"These upsets do not tell this config from {pump}: the margins are the same."]
        if all(margin.constant >= 1 for margin in self.found):
            said.append(
                "At their standard size these upsets do not tell the two apart: "
                "the constant pump survives them all."
            )
        return said

    def _ends(self) -> list[str]:
        sizes = sizes_of(self.plan.settings)
        if not any(self.is_at_end(size) for _, *both in self.found for size in both):
            return []
        return [
            f'With "or more" or "under", the search has reached its end: it tries sizes from '
            f"{sizes[0]:g} to {sizes[-1]:g}."
        ]

    def _room(self) -> str:
        if not self.most_feed:
            return "The most feed that this plant can bear could not be found."
        return (
            f"A feed of {self._flow(self.feed)} is {100 * self.feed / self.most_feed:.0f} % of the "
            f"most that this plant can bear for good, {self._flow(self.most_feed)}."
        )

    def _flow(self, feed: float) -> str:
        return measure_of(self.plan.reactor, "feed").write(feed)

    def as_json(self) -> dict[str, Any]:
        return {
            "margins": {
                margin.upset: {
                    "law": margin.law,
                    "constant": margin.constant,
                    "law_at_end": self.is_at_end(margin.law),
                    "constant_at_end": self.is_at_end(margin.constant),
                    "passed": margin not in self.too_small,
                    "survives": self.survived(margin),
                }
                for margin in self.found
            },
            "min_margin": self.plan.settings.min_margin,
            "beats_constant": self.better,
            "usual_feed": self.feed,
            "most_feed": self.most_feed,
            "conclusions": self.conclusions(),
        }
