"""One feed of a reactor: what has been asked of it, and what that is with the present batch."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from controller_service.control.feeding.amounts import Amount, Basis, Scale, amount_from
from controller_service.control.feeding.feedstock import Part, contents_of
from controller_service.control.feeding.limits import Limits
from controller_service.control.feeding.programme import Step
from controller_service.control.numerics import clip
from controller_service.control.settings import ControllerSetup
from controller_service.control.wording import Measure


class Feed:
    """Keeps the plan and the manual feed as they were typed, and follows the batch.

    A law counts its feeds as they would be with the config's batch. While its plan is in VS or COD,
    they are `law_strength` times the pump's, so that a new batch leaves all that it has learned.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        self._setup = setup
        self.plan: Amount | None = None
        """The law's planned or usual feed. None if it has none, or that came without a unit."""
        self.others: dict[str, Amount] = {}
        """The law's other feeds, such as the first of a start-up."""
        self.manual: Amount | None = None
        self._entered: dict[str, dict[str, float]] = {}
        """By part, what has been entered in place of the config's vs or cod."""
        self.has_batch = False
        """Whether a batch other than the config's has been entered."""
        self.parts: tuple[Part, ...] = setup.feedstock
        self.scale: Scale = setup.scale
        self.limits: Limits = setup.limits

    def enter_batch(self, part: str, values: Mapping[str, float]) -> None:
        self._entered[part] = {**self._entered.get(part, {}), **values}
        self._follow_batch()

    def _follow_batch(self) -> None:
        setup, self.has_batch = self._setup, bool(self._entered)
        self.parts = tuple(
            Part(**{**part._asdict(), **self._entered.get(part.name, {})})
            for part in setup.feedstock
        )
        self.scale = replace(setup.scale, contents=contents_of(self.parts))
        self.limits = self._limits() if self._entered else setup.limits

    def _limits(self) -> Limits:
        """A limit in VS or COD moves with the batch, but not past what the pump can deliver."""
        setup, typed = self._setup, self._setup.typed_limits
        now = replace(setup.limits, **{key: self.scale.feed(each) for key, each in typed.items()})
        flow = (setup.dosing and setup.dosing.flow) or setup.scale.full_flow or math.inf
        high = min(now.high, max(flow, setup.limits.high))
        low = min(now.low, high)
        safe, trip = (feed and clip(feed, low, high) for feed in (now.safe, now.trip))
        return Limits(low, high, safe, now.rate, trip)

    def strength(self, basis: Basis | None) -> float:
        """Return the batch's VS or COD over the config's."""
        if not (self._entered and basis):
            return 1.0
        key = f"g{basis.upper()}"
        return self.scale.contents.get(key, 1.0) / self._setup.scale.contents.get(key, 1.0)

    @property
    def law_strength(self) -> float:
        return self.strength(self.plan.basis) if self.plan and self._entered else 1.0

    @property
    def load_strength(self) -> float:
        """The batch's strength in what the load is counted in: the plan's basis, or else VS."""
        basis = self.plan.basis if self.plan else None
        return self.strength(basis or ("vs" if "gVS" in self.scale.contents else "cod"))

    @property
    def strengths(self) -> tuple[float, float]:
        return self.law_strength, self.load_strength

    def note_typed(self, typed: Mapping[str, Amount], main_key: str | None) -> None:
        self.others |= {key: amount for key, amount in typed.items() if key != main_key}

    def in_place_of(self, before: Amount | None, value: float) -> Amount | None:
        """Return a bare number that replaces an amount in VS or COD, and so is in its terms."""
        if before and before.basis and math.isfinite(value):
            return self._setup.scale.in_unit_of(before, value)
        return None

    def as_configured(self, amount: Amount) -> float:
        """Return the feed that an amount is with the config's batch."""
        return self._setup.scale.feed(amount)

    def as_shown(self, amount: Amount) -> float:
        """Return the feed that reads, with the config's batch, as the amount does with this one."""
        return self.scale.feed(amount) * self.strength(self._setup.shown_basis)

    def for_law(self, amount: Amount, plan: Amount | None) -> float:
        """Return an amount as a law with this plan counts it."""
        basis = plan.basis if plan else None
        if amount.basis == basis:
            return self._setup.scale.feed(amount)
        return self.scale.feed(amount) * self.strength(basis)

    def check_plan(self, amount: Amount, what: str = "the plan") -> None:
        """Raise `ValueError` if the pump cannot feed it."""
        if self.scale.feed(amount) > self.limits.high * (1 + 1e-9):
            most = self.measure.write(self.limits.high)
            raise ValueError(f"{what} is more than the pump's max, {most}")

    def check_step(self, step: Step) -> None:
        self.check_plan(step.amount, "its feed")

    @property
    def measure(self) -> Measure:
        """The pump's own unit. One of VS or COD is another flow with each batch."""
        unit, factor = self._setup.context.measure("pump")
        return Measure(unit, factor / self.strength(self._setup.shown_basis))

    def save(self) -> dict[str, Any]:
        return {
            "plan": self.plan and self.plan.model_dump(),
            "manual": self.manual and self.manual.model_dump(),
            "others": {key: amount.model_dump() for key, amount in self.others.items()},
            "strengths": list(self.strengths),
            "batch": {part: dict(values) for part, values in self._entered.items()},
            "configured": [list(part) for part in self._setup.feedstock],
        }

    def strengths_in(self, saved: Mapping[str, Any]) -> Sequence[float]:
        """Return those with which the law's state was saved."""
        return saved.get("strengths") or self.strengths

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A VS or COD that has been edited in the config is the later word, and ends that batch."""
        was = {part[0]: Part(*part) for part in saved["configured"]}
        self._entered = {}
        for part in self._setup.feedstock:
            for key, value in saved["batch"].get(part.name, {}).items():
                if getattr(was.get(part.name), key, None) == getattr(part, key):
                    self._entered.setdefault(part.name, {})[key] = value
        self._follow_batch()
        self.plan, self.manual = amount_from(saved["plan"]), None
        self.others = {key: Amount.model_validate(x) for key, x in saved["others"].items()}
        with suppress(ValueError):  # the config has lost what its unit needs
            if manual := amount_from(saved["manual"]):
                self.scale.feed(manual)
                self.manual = manual
