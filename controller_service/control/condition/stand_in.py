"""What gas and pH allow while a law lacks its lab result.

They are held against what was usual when that result was sampled, so a slow decline shows too.
"""

from collections.abc import Mapping

from controller_service.control.condition.memory import Memory

_LEAST_GAS, _MOST_GAS = 0.75, 1.5
"""Of the gas that the feed explains."""
_NO_GAS = 0.1
"""Of the usual gas. Less is not normal even without feed."""
_PH_DROP = 0.25


def share_without_lab(
    then: Memory, now: Memory, latest: Mapping[str, float], least_ph: float
) -> tuple[float | None, str]:
    """Return the share of the usual feed that they justify, and why. None: neither tells."""
    gas = _is_gas_normal(then, now, latest["methane"]) if "methane" in latest else None
    ph = None
    if "ph" in latest:
        track = then.tracks.get("ph")
        usual = 0.0 if track is None else track.at() if track.learned else track.latest.value
        ph = latest["ph"] >= max(least_ph, usual - _PH_DROP)
    if ph is False:
        return 0.0, "pH is low"
    if gas is False:
        return (0.5, "pH looks normal, but gas does not") if ph else (0.0, "gas is not normal")
    if gas and ph:
        return 1.0, "gas and pH look normal"
    return (1.0, f"{'gas' if gas else 'pH'} looks normal") if gas or ph else (None, "")


def _is_gas_normal(then: Memory, now: Memory, gas: float) -> bool | None:
    """Gas may follow a change of feed at once, slowly, or not at all."""
    usual, load = then.gas.usual, then.gas.track.load
    if not (then.gas.track.is_known and usual and load):
        return None
    feeds = 1.0, (now.gas.fast or 0.0) / load, now.gas.slow / load
    return max(_LEAST_GAS * min(feeds), _NO_GAS) <= gas / usual <= _MOST_GAS * max(feeds)
