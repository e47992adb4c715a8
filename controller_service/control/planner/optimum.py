"""The steady feed that gives the most methane within the limits."""

from plant_models.digester import Digester


def most_methane(
    plant: Digester, low: float, high: float, vfa_max: float, ph_min: float | None
) -> float:
    """Return that feed, from `low` to `high`. It changes the plant's state."""
    from scipy.optimize import minimize_scalar

    def loss(feed: float) -> float:
        """Past the limits it rises with the feed, which leads the search back."""
        if not (state := plant.steady_state(feed)):
            return feed
        plant.state = state
        outputs = plant.measure()
        is_within = outputs["vfa"] <= vfa_max and (not ph_min or outputs["ph"] >= ph_min)
        return -outputs["methane"] if is_within else feed

    found = minimize_scalar(loss, bounds=(low, high), options={"xatol": 0.002 * high})
    return float(found.x) if found.fun < loss(high) or found.fun > 0 else high
