"""Shares one load out over several feeds."""

from collections.abc import Container, Mapping

_ROUNDING = 1e-9


def share_out(
    uncut: Mapping[str, float],
    contents: Mapping[str, float],
    cut_first: Container[str],
    fraction: float,
) -> dict[str, float]:
    """Return the flows that carry a fraction, up to one, of the load of the flows `uncut`.

    `contents` has the load in a litre of each. Those in `cut_first` go to zero before any other
    is touched. Within each of the two groups the proportions stay.
    """
    if fraction >= 1 - _ROUNDING:
        return dict(uncut)
    loads = {name: flow * contents[name] for name, flow in uncut.items()}
    risky = sum(load for name, load in loads.items() if name in cut_first)
    steady = sum(load for name, load in loads.items() if name not in cut_first)
    of_risky = of_steady = fraction
    if risky and steady:
        kept = fraction * (risky + steady)
        of_steady = min(kept / steady, 1.0)
        of_risky = (kept - steady) / risky if kept > steady * (1 + _ROUNDING) else 0.0
    return {
        name: flow * (of_risky if name in cut_first else of_steady) for name, flow in uncut.items()
    }
