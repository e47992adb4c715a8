"""The evidence for a verdict: each sign in numbers, the odd ones in words, and how sure it is."""

from collections.abc import Mapping

from controller_service.control.component import Context
from controller_service.control.condition.days import ACIDS, SIGNS, Source
from controller_service.control.condition.judging import Finding, kinds_of
from controller_service.control.condition.memory import Memory
from controller_service.control.condition.track import ODD, START, Track
from controller_service.control.condition.verdict import (
    MAIN_SIGNS,
    RECENT_SAMPLE,
    Certainty,
    Condition,
    Sign,
)
from controller_service.control.wording import number


def signs_of(memory: Memory, finding: Finding, sources: Mapping[str, Source]) -> tuple[Sign, ...]:
    signs = []
    for name in SIGNS:
        if track := memory.track(name):
            source, latest = sources[name], track.latest
            usual, low, high = (
                None if value is None else source.canonical(value)
                for value in _usual_range(memory, name, track)
            )
            value, age = source.canonical(latest.value), max(memory.now - latest.time, 0.0)
            is_odd = name in finding.odd
            signs.append(Sign(source.signal, value, age, usual, low, high, latest.score, is_odd))
    return tuple(signs)


def _usual_range(memory: Memory, name: str, track: Track) -> tuple[float | None, ...]:
    """Return the level, and the two ends of the range."""
    if not track.is_known:
        least = track.signal.limit if name == "ph" else None
        return None, least, memory.limit(name) if name in ACIDS else None
    low, high = sorted((track.at(-ODD), track.at(ODD)))
    if name in ACIDS:
        return memory.usual_acid(name), low, memory.top(name)
    if name != "methane":
        return track.at(), low, high
    gas, load = memory.gas, track.load or 1.0
    if not gas.is_known:
        return None, None, None
    return gas.expected, low * min(gas.load) / load, high * max(gas.load) / load


def certainty_of(memory: Memory, finding: Finding) -> Certainty:
    """High: signs of two kinds agree. Low: it rests on one value, or on no history."""
    if finding.verdict in ("unknown", "sound"):
        known = [name for name in _recent_signs(memory) if (t := memory.track(name)) and t.is_known]
        settled = [name for name in known if (t := memory.track(name)) and len(t.first) == START]
        return "high" if len(kinds_of(settled)) > 1 else "medium" if known else "low"
    if len(kinds_of(finding.odd)) > 1 and finding.is_confirmed:
        return "high"
    repeats = any(track.repeats() for track in map(memory.track, finding.odd) if track)
    is_cut = finding.verdict != "watch"
    return "medium" if finding.is_confirmed and (repeats or is_cut) else "low"


def _recent_signs(memory: Memory) -> list[str]:
    is_recent = memory.now - memory.sampled_at < RECENT_SAMPLE
    return [name for name in memory.main_signs if is_recent or name not in ACIDS]


def reason_of(
    memory: Memory, finding: Finding, sources: Mapping[str, Source], context: Context
) -> str:
    """Return it as a clause, such as "pH has fallen by 0.12"."""
    if finding.verdict == "unknown":
        was_seen = memory.seen_at.keys() & MAIN_SIGNS
        return "no signal shows now how the digester is" if was_seen else Condition().reason
    if finding.verdict == "sound":
        words = {"methane": "gas", "ph": "pH"}
        seen = [*dict.fromkeys(words.get(name, "the lab") for name in _recent_signs(memory))]
        return f"no sign of souring from {_listed(seen or ['a sample of over a week ago'], 'or')}"
    clauses = [_clause(memory, finding, name, sources[name], context) for name in finding.odd]
    if finding.verdict != "watch" and not kinds_of(finding.odd) & {"acid", "ph", "methane"}:
        alkali = ", as alkali hides it from pH" * memory.has_alkali
        clauses.insert(0, f"the acid that has built up is not yet known to be gone{alkali}")
    clauses += ["the acids are rising fast"] * (
        memory.is_rising and "acid" in kinds_of(finding.odd)
    )
    return _listed(clauses, "and")


def _clause(memory: Memory, finding: Finding, name: str, source: Source, context: Context) -> str:
    def written(value: float) -> str:
        return context.describe(source.signal, source.canonical(value))

    if name == "methane":
        off = memory.gas.off_by
        how = f"{-100 * off:.0f} % below" if off < 0 else f"{100 * off:.0f} % above"
        return f"methane is {'over three times' if off > 2 else how} what this feed should give"
    track, label = memory.tracks[name], context.label(source.signal)
    value = track.latest.value
    if name == "ph" and finding.lowest_ph is not None:
        when = " after a dose" if value - finding.lowest_ph >= 0.05 else ""
        return f"pH is only {finding.lowest_ph:.2f}{when}"
    if name == "ph":
        fall = track.at() - value if track.is_known else 0.0
        return f"pH has fallen by {fall:.2f}" if fall >= 0.03 else f"pH is only {value:.2f}"
    if name not in ACIDS:
        way = "risen" if value > track.at() else "fallen"
        return f"{label} has {way} to {written(value)}"
    measure, is_known = context.measure(source.signal), track.is_known
    bound = float(f"{(memory.top(name) if is_known else memory.limit(name)) / measure.factor:.2g}")
    against = f"{'usually up to' if is_known else 'the limit is'} {number(bound)}"
    value = value if name == "vfa" else round(value, 2)
    return f"the last {label} was {written(value)} ({against})"


def _listed(words: list[str], joint: str) -> str:
    comma = "," if joint == "and" else ""
    return f"{', '.join(words[:-1])}{comma} {joint} {words[-1]}" if words[1:] else words[0]
