"""The outcomes of one reactor, summed up by upset."""

import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from controller_service.studies.measures import measure_of
from controller_service.studies.verify.cases import Outcome
from controller_service.studies.verify.criteria import describe
from controller_service.studies.verify.margins import Margin, Margins
from controller_service.studies.verify.plan import Plan
from controller_service.studies.verify.upsets import Upset

_RANKS = ("restless", "off_target", "out_of_limits", "starved", "washed_out", "soured", "error")


def _seriousness(outcome: Outcome) -> tuple[int, float]:
    finding = outcome.decisive
    if finding is None:
        return -1, 0.0
    return _RANKS.index(finding.check) if finding.failed else -1, finding.limit_used


def account(outcome: Outcome) -> str:
    if outcome.failures:
        return "; ".join(f"{words(f.check)}: {f.text}" for f in outcome.failures)
    closest = outcome.decisive
    return f"passed; nearest to a limit: {closest.text}" if closest else "passed"


def words(check: str) -> str:
    return check.replace("_", " ")


@dataclass(frozen=True)
class Group:
    """The plants that met one upset, the worst first."""

    upset: Upset
    outcomes: Sequence[Outcome]
    pass_rate: float

    @property
    def failed(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.failures]

    @property
    def passed(self) -> bool:
        return 1 - len(self.failed) / len(self.outcomes) >= self.pass_rate - 1e-12

    @property
    def causes(self) -> dict[str, int]:
        checks = (dict.fromkeys(f.check for f in outcome.failures) for outcome in self.outcomes)
        return dict(Counter(check for each in checks for check in each))

    @property
    def peak_vfa(self) -> float | None:
        return max((o.peak_vfa for o in self.outcomes if o.peak_vfa is not None), default=None)

    @property
    def tally(self) -> str:
        """The causes in words, such as "3 soured, 1 starved"."""
        return ", ".join(f"{count} {words(check)}" for check, count in self.causes.items())


@dataclass(frozen=True)
class Verdict:
    """One reactor's result."""

    plan: Plan
    outcomes: Sequence[Outcome]
    source: str
    """The config, as the user named it."""
    margins: Margins | None = None
    """There are none where one case is run alone."""

    @cached_property
    def groups(self) -> list[Group]:
        ranked = sorted(self.outcomes, key=_seriousness, reverse=True)
        return [
            Group(upset, met, self.plan.settings.pass_rate)
            for upset in self.plan.upsets
            if (met := [outcome for outcome in ranked if outcome.upset == upset.name])
        ]

    @property
    def small_margins(self) -> list[Margin]:
        return self.margins.too_small if self.margins else []

    @property
    def passed(self) -> bool:
        return all(group.passed for group in self.groups) and not self.small_margins

    @property
    def failed(self) -> int:
        return sum(len(group.failed) for group in self.groups)

    @property
    def worst(self) -> Outcome:
        """The gravest failure, or else the plant that came closest to one."""
        return max(self.outcomes, key=_seriousness)

    @property
    def subject(self) -> str:
        plan, count = self.plan, len(self.outcomes)
        return (
            f"{plan.reactor.control.law} on {count} {plan.model.kind} plant{'s' * (count > 1)}, "
            f"{plan.settings.days:g} days each, seed {plan.settings.seed}"
        )

    @property
    def headline(self) -> str:
        count, least = len(self.outcomes), self.plan.settings.min_margin
        if self.passed:
            text = f"PASSED: {count - self.failed} of {count} plants met every criterion"
            is_judged = least and self.margins and self.margins.found
            return f"{text}, and no margin is below {least:g}" if is_judged else text
        causes = []
        if upsets := ", ".join(group.upset.name for group in self.groups if not group.passed):
            causes.append(f"{self.failed} of {count} plants, under {upsets}")
        if upsets := ", ".join(margin.upset for margin in self.small_margins):
            causes.append(f"the margin is below {least:g} for {upsets}")
        return f"FAILED: {'; '.join(causes)}"

    def table(self) -> tuple[list[str], list[list[object]]]:
        has_vfa = any(group.peak_vfa is not None for group in self.groups)
        vfa = measure_of(self.plan.reactor, "vfa")
        peak = [vfa.heading("peak VFA")] * has_vfa
        header = ["result", "upset", "what happens", "passed", *peak, "why not"]
        return header, [
            [
                "pass" if group.passed else "FAIL",
                group.upset.name,
                group.upset.description,
                f"{len(group.outcomes) - len(group.failed)}/{len(group.outcomes)}",
                *[group.peak_vfa and round(group.peak_vfa / vfa.factor, 1)] * has_vfa,
                group.tally,
            ]
            for group in self.groups
        ]

    def rerun(self, outcome: Outcome) -> str:
        """Return the shell command that runs this case alone, and draws it."""
        settings, name = self.plan.settings, self.plan.reactor.name
        source = f"./{self.source}" if self.source.startswith("-") else self.source
        stem = f"{name}-case-{outcome.case}"
        options = {
            "--reactor": name,
            "--seed": settings.seed,
            "--days": repr(settings.days).removesuffix(".0"),
            "--upset": outcome.upset,
            "--case": outcome.case,
            "--plot": f"{stem}.png",
            "--csv": f"{stem}.csv",
        }
        parts = (str(part) for option in options.items() for part in option)
        return shlex.join(["digester", "verify", source, *parts])

    def as_json(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "passed": self.passed,
            "law": plan.reactor.control.law,
            "plant": plan.model.kind,
            "judged": plan.plant,
            "plants": len(self.outcomes),
            "failed": self.failed,
            "days": plan.settings.days,
            "seed": plan.settings.seed,
            "pass_rate": plan.settings.pass_rate,
            "criteria": describe(plan),
            "uncertainty": plan.ranges,
            "upsets": {
                group.upset.name: {
                    "passed": group.passed,
                    "description": group.upset.description,
                    "plants": len(group.outcomes),
                    "failed": len(group.failed),
                    "causes": group.causes,
                    "peak_vfa": group.peak_vfa,
                }
                for group in self.groups
            },
            **(self.margins.as_json() if self.margins else {}),
            "worst": self._case(self.worst),
            "failures": [self._case(outcome) for outcome in self.outcomes if outcome.failures],
        }

    def _case(self, outcome: Outcome) -> dict[str, Any]:
        return {
            "case": outcome.case,
            "upset": outcome.upset,
            "failed": list(dict.fromkeys(finding.check for finding in outcome.failures)),
            "account": account(outcome),
            "peak_vfa": outcome.peak_vfa,
            "parameters": outcome.parameters,
            "rerun": self.rerun(outcome),
        }
