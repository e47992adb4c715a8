"""The search for the peak of a function of which each value takes days to measure.

Probes are [position, value] pairs at whole positions. Each decision follows from the probes
alone, so that they are all that a restart needs.
"""

from typing import NamedTuple

Probe = list[float]

FAR = (3, 3, 3, 5)
"""The strides of a first search. Longer ones would overshoot into starvation."""
NEAR = (1, 1, 1, 2, 3, 5)
"""The strides from where the peak used to be. They cost little if it has not moved."""
_SECTION = (3 - 5**0.5) / 2


class Bracket(NamedTuple):
    """The best probe, and its nearest neighbours if it has any."""

    below: Probe | None
    best: Probe
    above: Probe | None


def bracket(probes: list[Probe]) -> Bracket:
    """Return the best probe with its neighbours. Of equals the earliest wins, so ties stay put."""
    best = max(probes, key=lambda probe: probe[1])
    return Bracket(
        max((probe for probe in probes if probe[0] < best[0]), default=None),
        best,
        min((probe for probe in probes if probe[0] > best[0]), default=None),
    )


def next_probe(
    probes: list[Probe], lowest: int, highest: int, strides: tuple[int, ...]
) -> tuple[int, int] | None:
    """Return the stage and the position to measure next, or None when the peak is found.

    Stage 1 walks until the best probe has a worse one, or a limit, on both sides. It tries
    downwards first, which is the side of less feed. Stage 2 cuts the wider side at 0.382, rounded:
    that takes 8 to 3 and 5, 5 to 2 and 3, and so on, which is Fibonacci's search.
    """
    below, best, above = bracket(probes)
    here = round(best[0])
    stride = strides[min(len(probes), len(strides)) - 1]
    if below is None and here > lowest:
        return 1, max(here - stride, lowest)
    if above is None and here < highest:
        return 1, min(here + stride, highest)
    down, up = here - below[0] if below else 0, above[0] - here if above else 0
    if max(down, up) <= 1:
        return None
    return 2, here + round(_SECTION * (up if up >= down else -down))


def peak(probes: list[Probe]) -> float:
    """Return the top of the parabola through a finished search's last three probes."""
    below, best, above = bracket(probes)
    if below is None or above is None:
        return best[0]
    bend = 2 * best[1] - below[1] - above[1]
    return best[0] + (above[1] - below[1]) / (2 * bend) if bend > 0 else best[0]
