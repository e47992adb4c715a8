"""A tank that fills at a constant flow while its culture makes a liquid product."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from plant_models.base import Plant, PlantError


class FedBatch(Plant):
    """Equations (1), (2) and (31) of Dochain and Bastin, "Stable adaptive algorithms ...".

        dX/dt = (mu - D) X,        dS/dt = D (S_in - S) - k1 mu X,
        dP/dt = gamma X - D P,     dV/dt = F = D V

    The feed is S_in, in g/L; the flow F (L/d) is constant until the tank is full, and then zero.
    mu is Monod's law. gamma = gamma_max S / (kp + S + S² / kpi) is inhibited by substrate, and is
    greatest at S = sqrt(kp kpi), which is 1 g/L. The paper gives no parameters: these are ours.
    """

    kind = "fed_batch"
    defaults: ClassVar = {
        "mu_max": 0.2,
        "ks": 0.2,
        "k1": 2.0,
        "gamma_max": 1.0,
        "kp": 2.0,
        "kpi": 0.5,
        "flow": 0.4,
        "capacity": 10.0,
    }
    ranges: ClassVar = {"mu_max": (0.18, 0.22), "ks": (0.18, 0.22), "k1": (1.8, 2.2)}
    may_be_zero = ("flow",)
    # The inlet concentration is the actuator: a `pump` event is what makes it stronger or weaker.
    influent = ()
    growth = ("mu_max",)
    start: ClassVar = {"biomass": 1.0, "substrate": 1.0, "product": 0.0, "volume": 2.0}
    outputs = ("substrate", "biomass", "product", "volume", "growth_rate")
    actuator = "g/L"

    def __init__(
        self,
        parameters: Mapping[str, float] | None = None,
        start: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(parameters, start)
        if self.state[3] <= 0:
            raise PlantError("fed_batch must start with a volume above zero")
        self._flow = self.parameters["flow"]

    def growth_rate(self, substrate: float) -> float:
        """Return mu, in 1/d."""
        return self.parameters["mu_max"] * substrate / (self.parameters["ks"] + substrate)

    def derivatives(self, state: Sequence[float], feed: float) -> Sequence[float]:
        p = self.parameters
        biomass, substrate, product, volume = state
        dilution, growth = self._flow / volume, self.growth_rate(substrate) * biomass
        production = p["gamma_max"] * substrate / (p["kp"] + substrate + substrate**2 / p["kpi"])
        return (
            growth - dilution * biomass,
            dilution * (feed - substrate) - p["k1"] * growth,
            production * biomass - dilution * product,
            self._flow,
        )

    def measure(self) -> dict[str, float]:
        biomass, substrate, product, volume = self.state
        return {
            "substrate": substrate,
            "biomass": biomass,
            "product": product,
            "volume": volume,
            "growth_rate": self.growth_rate(substrate),
        }

    def advance(self, dt: float, feed: float) -> None:
        """Integrate up to the moment at which the tank is full, and on from there."""
        flow, room = self.parameters["flow"], self.parameters["capacity"] - self.state[3]
        filling = min(dt, max(room, 0.0) / flow) if flow else 0.0
        for flowing, stretch in ((flow, filling), (0.0, dt - filling)):
            if stretch > 1e-12:
                self._flow = flowing
                super().advance(stretch, feed)
