"""What several pumps bring into a plant, as the one influent that its equations know."""

from collections.abc import Mapping

from plant_emulator.scenario import Scenario
from plant_models.base import Plant

Values = Mapping[str, float]


class Inlet:
    """The plant's parameters are those of the planned mix, and each feed keeps its share of them.

    So a plant that is drawn or fitted with a tenth more fat has a tenth more in every feed.
    """

    def __init__(self, plant: type[Plant], scenario: Scenario) -> None:
        self._plant, self._scenario, self._names = plant, scenario, plant.inlet_parameters()

    def liquids(self, parameters: Values) -> dict[str, dict[str, float]]:
        """Return, by pump, the parameters that the plant would have with that pump alone."""
        whole, mix = self._contents(parameters), self._contents(self._scenario.mix)
        liquids = {} if self._scenario.feeds else {"": dict(parameters)}
        for name, line in self._scenario.feeds.items():
            own = self._contents(line.inlet)
            contents = {
                key: own[key] * whole[key] / mix[key] if mix[key] else own[key] + whole[key]
                for key in whole
            }
            liquids[name] = self._parameters(parameters, contents)
        for name, line in self._scenario.additives.items():
            liquids[name] = self._parameters(parameters, dict.fromkeys(whole, 0.0))
            self._plant.add_ions(liquids[name], line.alkali)
        return liquids

    def blend(self, parameters: Values, liquids: Mapping[str, Values], shares: Values) -> Values:
        """Return the parameters for these shares of the whole flow."""
        contents = dict.fromkeys(self._names, 0.0)
        for name, share in shares.items():
            for key, content in self._contents(liquids[name]).items() if share else ():
                contents[key] += share * content
        return self._parameters(parameters, contents)

    def _contents(self, parameters: Values) -> dict[str, float]:
        """Return what a litre holds: unlike shares, that adds up."""
        contents = {name: parameters.get(name, 0.0) for name in self._names}
        for name in self._plant.shares:
            contents[name] *= contents[self._plant.influent[0]]
        return contents

    def _parameters(self, others: Values, contents: Values) -> dict[str, float]:
        parameters = {**others, **contents}
        for name in self._plant.shares:
            whole = contents[self._plant.influent[0]]
            parameters[name] = contents[name] / whole if whole else others[name]
        return parameters
