"""Judges the digester once a period. All that it concludes follows from the record alone."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from controller_service.control.condition import advice, causes, signs, stand_in
from controller_service.control.condition.days import ACIDS, Days, Source, sources_of, unusable
from controller_service.control.condition.judging import Finding, judge
from controller_service.control.condition.memory import Memory
from controller_service.control.condition.verdict import Condition, Report, Sign
from controller_service.control.core.timebase import SMALL_STEP, Timebase
from controller_service.control.record.facts import Record
from controller_service.control.record.history import History, day_of, first_day
from controller_service.control.record.past import Past
from controller_service.control.settings import ControllerSetup
from controller_service.control.signals.table import HEALTHY_PH, SIGNALS

_TAG_LASTS = 1.0
"""Days for which a tag's last value counts, once the tag has failed."""
_DOUBTED_FOR = 3.0
"""Days for which a leap of the clock ends no cut."""
_NO_SIGNS = Condition(reason="it has no signal of gas, pH or acids")


@dataclass(slots=True)
class Assessor:
    """It saves only when it last judged. The rest is worked out again, to the same result."""

    _setup: ControllerSetup
    _record: Record
    _history: History
    _time: Timebase
    origin: float | None = None
    """The Unix time of the very first start, as the clock last told it."""
    agreed_at: float = 0.0
    """When the clock last was no further ahead than that."""
    judged_at: float = 0.0
    dip: float = 0.0
    """How far pH then went below its mean after a dose."""
    _sources: Mapping[str, Source] = field(init=False)
    _key: tuple[object, ...] = ()
    _judged_key: object = None
    """The state of the record that `_days`, and that `_condition`, were made from."""
    _days: Days = field(init=False)
    _past: Past = field(init=False)
    _known: dict[int, Memory] = field(default_factory=dict)
    """What was known at the end of each day."""
    _today: int | None = None
    _first_day: int = 0
    _memory: Memory = field(init=False)
    _finding: Finding = field(init=False)
    _condition: Condition = _NO_SIGNS
    _signs: tuple[Sign, ...] | None = None

    def __post_init__(self) -> None:
        self._sources = sources_of(self._setup)

    def restart(self) -> None:
        """Forget what was worked out: the state has been replaced."""
        self._key, self._judged_key = (), None

    # What it says

    @property
    def condition(self) -> Condition:
        """It is worked out when it is asked for. A change of the record shows at once."""
        if self._judged_key != self._present_key:
            self._judge()
        return self._condition

    @property
    def past(self) -> Past:
        self._follow_record()
        return self._past

    @property
    def signs(self) -> tuple[Sign, ...]:
        if self.condition is _NO_SIGNS:
            return ()
        if self._signs is None:
            self._signs = signs.signs_of(self._memory, self._finding, self._sources)
        return self._signs

    def report(self, plan_back_in: float | None) -> Report:
        if (condition := self.condition) is _NO_SIGNS:
            return Report(condition.verdict, condition.reason)
        memory, finding = self._memory, self._finding
        is_unwell = finding.verdict not in ("unknown", "sound")
        cause = causes.cause_of(memory, finding) if is_unwell else None
        steps = [*advice.advice_for(memory, finding, cause, self._setup.scale.volume)]
        if plan_back_in is not None and condition.is_confirmed:
            steps.append(advice.when_plan_is_back(plan_back_in, condition.share < 1))
        for name in unusable(self._setup, self._sources):
            steps.append(f"Give {name} a unit that is known, such as {SIGNALS[name].unit}.")
        return Report(
            verdict=condition.verdict,
            reason=condition.reason,
            certainty=signs.certainty_of(memory, finding),
            signs=self.signs,
            cause=cause,
            explanation=causes.EXPLANATIONS[cause] if is_unwell else None,
            advice=tuple(steps),
            plan_back_in=plan_back_in,
        )

    def share_without_lab(
        self, values: Mapping[str, float], age: float
    ) -> tuple[float | None, str]:
        """Say what gas and pH allow, when the law's last result is so many days old."""
        if (condition := self.condition) is _NO_SIGNS:
            return None, ""
        earlier = [known for day, known in self._known.items() if day <= self._time.now - age]
        then = earlier[-1] if earlier else next(iter(self._known.values()), self._memory)
        recent, is_tag = self._history.latest, self._setup.signals
        latest = {
            name: recent[name][0] if name in recent and not is_tag[name].expires else values[name]
            for name in values.keys() & {"methane", "ph"}
        }
        least_ph = self._setup.guard.ph_low or HEALTHY_PH
        share, why = stand_in.share_without_lab(then, self._memory, latest, least_ph)
        return (0.0, condition.reason) if share and condition.verdict == "sour" else (share, why)

    # How it gets there

    def note_tags(self, values: Mapping[str, float], fresh: Set[str], dt: float) -> None:
        """Take a period's values of the signals that are not in the logbook."""
        now, history, rules = self._time.now, self._history, self._setup.signals
        for name, (signal, _, _) in self._sources.items():
            is_new = signal in fresh
            if (value := values.get(signal)) is None or not (is_new or not rules[signal].expires):
                continue
            if name == "methane":
                history.add_flow(signal, value, now, dt)
                history.note_latest(signal, value, now)
            else:
                is_new |= (SIGNALS[name].is_probe and dt > 0) or signal not in history.latest
                history.add_level(signal, value, now, is_new)

    def update(self, dip: float) -> bool:
        """From now on, judge the present. Return whether a day has ended since the last time."""
        origin, today = self._time.origin, day_of(self.judged_at)
        leap = (origin - self.origin) / 86400 if origin and self.origin else math.inf
        if leap <= SMALL_STEP:
            self.agreed_at = self.judged_at
        # A clock that leaps forward makes the lab's results look old, and may be wrong.
        is_doubted = SMALL_STEP < leap < math.inf and self.judged_at - self.agreed_at < _DOUBTED_FOR
        if abs(leap) > SMALL_STEP and not (is_doubted and self.condition.share < 1):
            self.origin = origin
        self.judged_at, self.dip = self._time.now, dip
        if day_of(self.judged_at) > today:
            self._history.close(today, day_of(self.judged_at))
        self._judged_key = None
        return day_of(self.judged_at + 1e-6) > today

    @property
    def _present_key(self) -> tuple[object, ...]:
        return self._record.changes, self._history.changes, self.origin

    def _judge(self) -> None:
        """Judge the moment that was last judged, with the record as it is now."""
        self._judged_key, self._signs = self._present_key, None
        if not self._sources:
            return
        self._follow_record()
        self._read_closed_days(day_of(self.judged_at))
        memory = self._memory = self._last_known()
        memory.take(self._days.open(self.judged_at))
        finding = self._finding = judge(memory, self.dip)
        ph, has_gas = memory.track("ph"), bool(memory.track("methane"))
        is_seen_sound = finding.verdict == "sound" and bool(ph or any(map(memory.track, ACIDS)))
        self._condition = Condition(
            verdict=finding.verdict,
            reason=signs.reason_of(memory, finding, self._sources, self._setup.context),
            strain=finding.strain,
            acid=finding.strain * memory.allowance,
            is_confirmed=finding.is_confirmed,
            acid_outlook=memory.acid_outlook,
            is_watched=bool(ph) or has_gas,
            is_settled=is_seen_sound and not memory.is_overloaded,
            lab_age=memory.now - memory.sampled_at if memory.has_lab else None,
            expected_methane=memory.gas.expected if has_gas else None,
            usual_ph=ph.at() if ph and ph.learned else None,
        )

    def _read_closed_days(self, today: int) -> None:
        if today == self._today:
            return
        if first_day(today) != self._first_day:
            self._known.clear()
        self._today, self._first_day = today, first_day(today)
        for day in self._days.before(today):
            if day not in self._known:
                memory, closed = self._last_known(), self._days.closed(day)
                memory.take(closed)
                memory.learn(closed)
                self._known[day] = memory

    def _last_known(self) -> Memory:
        if self._known:
            return self._known[next(reversed(self._known))].copy()
        rules = self._setup.signals
        lasts = {name: rules[s.signal].expires or _TAG_LASTS for name, s in self._sources.items()}
        return Memory(lasts, "methane" in rules and bool(rules["methane"].expires))

    def _follow_record(self) -> None:
        """Forget all that was concluded from the first day on which anything has changed."""
        if self._present_key == self._key:
            return
        was, self._key = self._key, self._present_key
        self._past = Past(self._setup, self._record.counted_from(self.origin), self._history)
        days, changed, today = Days(self._past, self._sources), -math.inf, day_of(self.judged_at)
        if was and was[1:] == self._key[1:]:
            changed = days.first_change(self._days, sorted({*self._known, *days.before(today)}))
        self._known = {day: memory for day, memory in self._known.items() if day < changed}
        self._days, self._today = days, None
