"""The verdict, from what is known of the digester now."""

from typing import NamedTuple

from controller_service.control.condition.acid import GAS_ALONE
from controller_service.control.condition.days import ACIDS, SIGNS
from controller_service.control.condition.gas import NO_GAS
from controller_service.control.condition.memory import Memory
from controller_service.control.condition.track import FAR, ODD, Track
from controller_service.control.condition.verdict import CUT, MAIN_SIGNS, NO_FEED, Verdict

_PH_CUT, _PH_NO_FEED = 6.6, 6.35
"""The lowest pH after a dose at which a cut begins, and is complete, whatever is usual."""
_DEEP_DIP = 0.3
"""The cut begins higher by the depth of that dip, up to so much: a deep one shows little buffer."""
_ONE_VALUE, _ONE_VALUE_LASTS = 2.0, 2.0
"""The most strain that one value can show, which halves the feed; and for how many days."""
_WORTH_A_WORD, _WORTH_A_WORD_ALONE = 0.1, 0.2
"""Of the allowance: the least acid that warns, however unusual; and with no other sign."""
_EITHER_WAY = ("methane", "temperature")


class Finding(NamedTuple):
    verdict: Verdict
    strain: float
    is_confirmed: bool
    odd: list[str]
    """The signs that it rests on."""
    lowest_ph: float | None
    """If that is below the fixed limit."""


def judge(memory: Memory, dip: float) -> Finding:
    """`dip` is how far pH goes below its mean after a dose."""
    allowance = memory.allowance
    sure, unsure, lowest_ph = memory.acid / allowance, 0.0, None
    if not memory.is_found_sure:
        unsure = _one_value(memory, memory.found / allowance, memory.sampled_at, "ph")
    if (track := memory.track("ph")) and (strain := _strain_by_ph(track.latest.value, dip)) > CUT:
        lowest_ph = track.latest.value - dip
        was_low = any(_strain_by_ph(each.value, dip) > CUT for each in track.last[-2:-1])
        if track.latest.is_sure or was_low or sure > CUT / 2:
            sure = max(sure, strain)
        else:
            unsure = max(unsure, _one_value(memory, strain, track.latest.time, *ACIDS))
    strain = max(sure, unsure)
    odd = _odd_signs(memory, is_strained=strain > CUT)
    if lowest_ph is not None and "ph" not in odd:
        odd.append("ph")
    verdict: Verdict = "sound"
    if strain > CUT:
        verdict = "sour" if strain >= NO_FEED else "strained"
    elif not memory.main_signs:
        verdict, odd = "unknown", []
    elif odd:
        verdict = "watch"
    return Finding(verdict, strain, sure >= unsure, odd, lowest_ph)


def _strain_by_ph(ph: float, dip: float) -> float:
    share = (ph - dip - _PH_NO_FEED) / (_PH_CUT + min(dip, _DEEP_DIP) - _PH_NO_FEED)
    return NO_FEED - (NO_FEED - CUT) * share


def _one_value(memory: Memory, strain: float, time: float, *others: str) -> float:
    """One value cuts by half at most, and not for long. With no history, a sour one counts."""
    has_history = any(track and track.is_known for track in map(memory.track, MAIN_SIGNS))
    if strain >= NO_FEED and not has_history:
        return strain
    is_contradicted = any(
        (track := memory.track(name)) and track.is_known and memory.seen_at[name] > time - 1
        for name in (*others, "methane")
    )
    # Gas and pH lag behind the acids in a well-buffered digester, so they cannot outvote much acid.
    if is_contradicted and (strain < _ONE_VALUE or "ph" not in others):
        return min(strain, CUT)
    is_over = memory.now - time > _ONE_VALUE_LASTS and (strain < NO_FEED or is_contradicted)
    return min(strain, CUT if is_over else _ONE_VALUE)


def kinds_of(signs: list[str]) -> set[str]:
    """VFA and FOS/TAC come of one sample, and do not confirm each other."""
    return {"acid" if name in ACIDS else name for name in signs}


def _odd_signs(memory: Memory, is_strained: bool) -> list[str]:
    """Return those that warn on their own, and the lesser ones that agree with another."""
    odd, is_any_strong = [], is_strained
    for name in SIGNS:
        if (track := memory.track(name)) and _matters(memory, name, track, is_strained):
            score = abs(track.latest.score) if name in _EITHER_WAY else track.latest.score
            is_strong = _is_strong(memory, name, track)
            is_any_strong |= is_strong
            odd += [name] * (is_strong or score > (1 if is_strained else ODD))
    # Cold and ammonium are causes, and prove no harm by agreeing with a sign.
    kinds = kinds_of(odd) - {"temperature", "ammonium"}
    return odd if is_any_strong or (len(kinds) > 1 and kinds & {"acid", "ph"}) else []


def _matters(memory: Memory, name: str, track: Track, is_strained: bool) -> bool:
    if name in ACIDS:
        return memory.excess(name, track.latest.value) >= _WORTH_A_WORD * memory.allowance
    if name == "methane":
        return abs(memory.gas.off_by) >= GAS_ALONE or (is_strained and memory.gas.off_by < -0.1)
    score = abs(track.latest.score) if name in _EITHER_WAY else track.latest.score
    return score > 1 or (name == "ph" and _is_below_limit(memory, track))


def _is_below_limit(memory: Memory, ph: Track) -> bool:
    """A low pH is never usual, unless the lab has lately found little acid."""
    is_low = max(each.value for each in ph.agreeing) < (ph.signal.limit or 0.0)
    return is_low and not memory.is_lab_clean


def _is_strong(memory: Memory, name: str, track: Track) -> bool:
    if name == "methane":
        is_gone, is_repeated = memory.gas.off_by < NO_GAS - 1, track.repeats(limit=FAR)
        if is_gone:
            return is_repeated or not memory.track("ph")
        return is_repeated and not (memory.is_lab_clean and memory.now - memory.sampled_at < 1)
    if name == "ph" and _is_below_limit(memory, track):
        return True
    if name not in ACIDS:
        is_too_warm = name == "temperature" and track.repeats(-1, FAR + 1)
        return is_too_warm or track.repeats(limit=FAR + 1)
    strain = memory.excess(name, track.latest.value) / memory.allowance
    is_far = track.repeats(limit=FAR) or track.latest.score > FAR + 1
    return strain > (_WORTH_A_WORD_ALONE if is_far else CUT / 2)
