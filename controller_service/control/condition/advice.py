"""What to do about a digester's condition."""

from collections.abc import Iterator, Mapping

from controller_service.control.condition.buffer import bicarbonate
from controller_service.control.condition.causes import lost_alkalinity
from controller_service.control.condition.judging import Finding
from controller_service.control.condition.memory import Memory
from controller_service.control.condition.verdict import RECENT_SAMPLE, Cause

_GRAMS_A_MILLIMOLE = 0.084
"""Of sodium bicarbonate."""
_MOST_ALKALI, _LEAST_ALKALI = 24.0, 2.0
"""In mmol/L at one time. The first is 0.55 g/L of sodium; from 3.5 g/L on, that inhibits."""
_LOW_PH, _AIMED_PH = 6.8, 7.0

_BY_CAUSE: Mapping[Cause | None, str] = {
    "overload": "Check the feedstock's strength, and what was fed lately.",
    "inhibition": "Look for a toxin in the feed, such as a cleaner, and check the mixer.",
    "ammonia": "Feed less that is rich in nitrogen, or dilute the feed.",
    "cold": "Check the heater, and warm the digester by no more than 1 °C a day.",
    "lost_buffer": "Less feed does not cure this. Check whether the feed is thinner or more acid.",
    "weak_feed": "Measure the feed's VS and enter it as a batch. Check the gas line for a leak.",
    None: "Check the feedstock, the temperature, the mixer and the gas line.",
}


def advice_for(
    memory: Memory, finding: Finding, cause: Cause | None, litres: float | None
) -> Iterator[str]:
    """Yield sentences, the most urgent first. `litres` is the reactor's volume."""
    age = memory.now - memory.sampled_at
    if finding.verdict == "unknown":
        is_load_lacking = memory.track("methane") and memory.gas.has_gap
        yield "Enter what was fed." if is_load_lacking else "Measure the gas, the pH or the acids."
        return
    if finding.verdict == "sound":
        if memory.has_lab and age >= RECENT_SAMPLE and not memory.track("ph"):
            yield "Take a sample: the acids were last measured over a week ago."
        return
    if not finding.is_confirmed or (finding.verdict == "watch" and _rests_on_sample(finding)):
        yield "Take a second sample today: one odd value proves little."
    elif age > 1:
        yield "Take a sample today, and measure its acids and pH."
    elif finding.verdict != "watch":
        how = "Do not feed" if finding.verdict == "sour" else "Feed little"
        yield f"{how}, and wait, with a sample each day."
    if alkali := _alkali(memory, finding, cause, litres):
        yield alkali
    if cause == "meter_fault":
        what = "the gas meter and its line" if "methane" in finding.odd else "the pH probe"
        yield f"Check {what}. If it is at fault, enter that in the logbook."
    elif cause or finding.is_confirmed:
        yield _BY_CAUSE[cause]


def _rests_on_sample(finding: Finding) -> bool:
    return finding.odd in (["vfa"], ["fos_tac"], ["vfa", "fos_tac"])


def _alkali(
    memory: Memory, finding: Finding, cause: Cause | None, litres: float | None
) -> str | None:
    """With ammonia, a higher pH would set more of it free."""
    if cause in ("ammonia", "meter_fault") or not finding.is_confirmed:
        return None
    lacking, ph = lost_alkalinity(memory) * (cause == "lost_buffer"), memory.track("ph")
    if ph and ph.latest.value < _LOW_PH and (finding.verdict != "watch" or lacking):
        lacking = max(lacking, bicarbonate(_AIMED_PH) - bicarbonate(ph.latest.value))
    if lacking < _LEAST_ALKALI:
        return None
    if memory.now - memory.alkali_at < 1:
        return "Alkali has been added: wait a day, and measure again before you add more."
    grams = min(lacking, _MOST_ALKALI) * _GRAMS_A_MILLIMOLE
    amount = _weight(grams * litres) if litres else f"{_weight(grams)} a litre"
    return f"Add about {amount} of sodium bicarbonate, enter it, and measure again in a day."


def _weight(grams: float) -> str:
    size, unit = (1e6, "t") if grams >= 1e6 else (1e3, "kg") if grams >= 1e3 else (1.0, "g")
    return f"{float(f'{grams / size:.2g}'):g} {unit}"


def when_plan_is_back(days: float, is_cut: bool) -> str:
    span = "a day" if days < 1.5 else f"about {days:.0f} days"
    if is_cut:
        return f"Once the acid has gone, the feed needs {span} to be back at the plan."
    return f"If all goes well, the feed is at the plan in {span}."
