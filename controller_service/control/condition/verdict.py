"""What a judgement of the digester's condition holds."""

from typing import Literal, NamedTuple, get_args

Verdict = Literal["unknown", "sound", "watch", "strained", "sour"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
Cause = Literal[
    "overload", "inhibition", "ammonia", "cold", "lost_buffer", "weak_feed", "meter_fault"
]
Certainty = Literal["low", "medium", "high"]

MAIN_SIGNS = ("methane", "ph", "vfa", "fos_tac")
"""Any one of them is enough for a verdict."""
RECENT_SAMPLE = 7.0
"""Days for which a sample shows that the digester is sound."""
CUT, NO_FEED = 1.0, 3.0
"""The strains at which a cut begins, and at which it is complete."""


class Sign(NamedTuple):
    """One signal's evidence, in its canonical unit."""

    signal: str
    value: float
    age: float
    """In days."""
    usual: float | None
    """This digester's own level; of methane, what the load should give. None with no history."""
    low: float | None
    high: float | None
    """The usual range. With no history it has one end at most, a fixed limit."""
    score: float
    """By how many of its scatters it is worse than usual."""
    is_odd: bool
    """The verdict rests on it."""


class Condition(NamedTuple):
    """What a law gets to see of the judgement."""

    verdict: Verdict = "unknown"
    reason: str = "no signal shows yet how the digester is"
    strain: float = 0.0
    """The acid above the usual, over what this digester tolerates."""
    acid: float = 0.0
    """That acid, in mmol/L."""
    is_confirmed: bool = True
    """False while the strain rests on one odd value."""
    acid_outlook: float | None = None
    """All acid as it will be if it goes on rising, over the most that can be usual."""
    is_watched: bool = False
    """Whether gas or pH would show trouble before the next lab result."""
    is_settled: bool = False
    """It is sound by its acids or its pH, at a load that it is used to."""
    lab_age: float | None = None
    """Days since the acids were last sampled."""
    expected_methane: float | None = None
    usual_ph: float | None = None

    @property
    def share(self) -> float:
        """The share of its feed that the digester bears."""
        return min(max((NO_FEED - self.strain) / (NO_FEED - CUT), 0.0), 1.0)


class Report(NamedTuple):
    """What people get to see of it."""

    verdict: Verdict
    reason: str
    certainty: Certainty = "low"
    signs: tuple[Sign, ...] = ()
    cause: Cause | None = None
    explanation: str | None = None
    """The likely cause in words, or that the signs do not tell. None while all is well."""
    advice: tuple[str, ...] = ()
    plan_back_in: float | None = None
    """After a cut: the days until the plan is fed again, if all goes well."""
