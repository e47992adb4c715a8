"""Several feeds, seen as the one that a law asks for."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controller_service.control.feeding.amounts import Amount, Basis, Scale, amount_from
from controller_service.control.feeding.feed import Feed
from controller_service.control.feeding.feedstock import Part, blend, contents_of, load_key
from controller_service.control.feeding.limits import Limits
from controller_service.control.feeding.programme import Step
from controller_service.control.settings import ControllerSetup
from controller_service.control.spelling import suggest

Plans = Mapping[str, Amount]


class Mix(Feed):
    """Its litre is one of the planned mix, so a number of them stands for a load.

    Each feed keeps its own plan, batch and limits. To the law, a new mix is like a new batch.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        super().__init__(setup)
        self.has_batch = True
        self.feeds = {name: Feed(own) for name, own in setup.feeds.items()}
        self.flows: dict[str, float] = {}
        """Each feed's plan, with its present batch."""
        self.contents: dict[str, float] = {}
        """The grams of VS, or else of COD, in a litre of each."""
        self._key = load_key(setup.scale.contents)
        self.set_plans({name: own.plan for name, own in setup.feeds.items() if own.plan})

    @property
    def plans(self) -> dict[str, Amount]:
        return {name: feed.plan for name, feed in self.feeds.items() if feed.plan}

    def set_plans(self, plans: Plans) -> None:
        for name, plan in plans.items():
            self.feeds[name].plan = plan
        self._follow_batch()

    def enter_batch(self, part: str, values: Mapping[str, float]) -> None:
        for feed in self.feeds.values():
            if any(each.name == part for each in feed.parts):
                feed.enter_batch(part, values)
        self._follow_batch()

    def _follow_batch(self) -> None:
        self.flows = self.flows_of(self.plans)
        self.contents = {name: self._content(feed.scale) for name, feed in self.feeds.items()}
        self.parts, self.scale = self._blend(self.flows)
        limits = {name: feed.limits for name, feed in self.feeds.items()}
        room = (limits[name].high / flow for name, flow in self.flows.items() if flow)
        # Above the plan, it ends where the first pump does, as the mix would then change.
        high = self.total * max(min(room, default=0.0), 1.0) or self._setup.limits.high
        self.limits = Limits(
            low=0.0,
            high=high,
            safe=self.as_mix({name: each.safe for name, each in limits.items()}),
            trip=self.as_mix({name: each.trip for name, each in limits.items()}),
        )

    def _content(self, scale: Scale) -> float:
        return scale.contents.get(self._key, 0.0) if self._key else 1.0

    def _blend(self, flows: Mapping[str, float]) -> tuple[tuple[Part, ...], Scale]:
        parts = blend([(flows[name], feed.parts) for name, feed in self.feeds.items()])
        return parts, replace(self._setup.scale, contents=contents_of(parts))

    @property
    def total(self) -> float:
        return sum(self.flows.values())

    @property
    def content(self) -> float:
        """That of a litre of the planned mix."""
        return self._content(self.scale)

    def flows_of(self, amounts: Plans) -> dict[str, float]:
        return {name: self.feeds[name].scale.feed(each) for name, each in amounts.items()}

    def load_of(self, flows: Mapping[str, float]) -> float:
        return sum(flow * self.contents[name] for name, flow in flows.items())

    def as_mix(self, flows: Mapping[str, float]) -> float:
        """Return the flow of the planned mix that has the same load."""
        return self.load_of(flows) / self.content

    def scaled(self, plans: Plans, total: Amount) -> dict[str, Amount]:
        """Return these plans in the same proportions, with this sum and in its unit."""
        flows = self.flows_of(plans)
        wanted, present = self._blend(flows)[1].feed(total), sum(flows.values())
        if wanted and not present:
            raise ValueError("every feed's plan is zero, so there is no mix: name each feed")
        if not math.isfinite(wanted):
            raise ValueError("a retention time must be above zero")
        scaled = {}
        for name, flow in flows.items():
            scale, content = self.feeds[name].scale, total.kind.partition("/")[0]
            fits = total.kind == "L" or content in scale.contents
            share = flow and flow * wanted / present
            scaled[name] = scale.in_unit_of(total if fits else plans[name], share)
        return scaled

    def check_plans(self, plans: Plans, what: str = "the plan") -> None:
        """Raise `ValueError` unless each is of a feed whose pump can give it."""
        for name, plan in plans.items():
            if name not in self.feeds:
                raise ValueError(f"there is no feed {name[:64]!r}; {suggest(name, self.feeds)}")
            if not self.feeds[name].scale.feed(plan) >= 0:
                raise ValueError(f"{what} of {name} cannot be below zero")
            self.feeds[name].check_plan(plan, f"{what} of {name}")

    def check_plan(self, amount: Amount, what: str = "the plan") -> None:
        self.check_plans(self.scaled(self.plans, amount), what)

    def check_step(self, step: Step) -> None:
        self.check_plans(step.feeds)

    def strength(self, basis: Basis | None) -> float:
        return self.law_strength if basis else 1.0

    @property
    def law_strength(self) -> float:
        return self.content / self._content(self._setup.scale)

    @property
    def load_strength(self) -> float:
        return self.law_strength

    def for_law(self, amount: Amount, plan: Amount | None) -> float:
        return self.scale.feed(amount) * self.law_strength

    def save(self) -> dict[str, Any]:
        configured = {name: own.plan for name, own in self._setup.feeds.items() if own.plan}
        return {
            **super().save(),
            "content": self._content(self._setup.scale),
            "feeds": {name: feed.save() for name, feed in self.feeds.items()},
            "configured_plans": {name: plan.model_dump() for name, plan in configured.items()},
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """A plan that has been edited in the config is the later word."""
        self.plan = amount_from(saved["plan"])
        self.others = {key: Amount.model_validate(x) for key, x in saved["others"].items()}
        for name, feed in self.feeds.items():
            configured = self._setup.feeds[name].plan
            was = amount_from(saved.get("configured_plans", {}).get(name))
            if was:
                feed.restore(saved["feeds"][name])
            if not (was and configured and was.same_as(configured) and _fits(feed)):
                feed.plan = configured
        self._follow_batch()

    def strengths_in(self, saved: Mapping[str, Any]) -> tuple[float, float]:
        """The law has learned loads, which an edit of the config's mix leaves as they are."""
        now = self._content(self._setup.scale)
        before = self.law_strength * now / saved.get("content", now)
        return before, before


def _fits(feed: Feed) -> bool:
    """The config may have lost what the plan's unit needs."""
    try:
        return feed.plan is not None and math.isfinite(feed.scale.feed(feed.plan))
    except ValueError:
        return False


def feed_of(setup: ControllerSetup) -> Feed:
    return Mix(setup) if setup.feeds else Feed(setup)
