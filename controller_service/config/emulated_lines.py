"""A reactor's feeds and additives, as the emulator's pumps and what they bring into its plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller_service.config.emulator import dosing_of
from controller_service.config.feedstock import FeedstockSettings, solids_feed
from controller_service.config.reactor import Reactor
from controller_service.control.feeding.additive_line import Feeding, flow_by_rule
from controller_service.control.feeding.mix import Mix
from controller_service.control.signals.table import SIGNALS
from plant_emulator.scenario import LineSpec, Scenario, SensorSpec
from plant_models import plant_class

_CARBOHYDRATE, _PROTEIN, _FAT, _INERT = 1.19, 1.42, 2.9, 1.42
"""The COD of a gram of each: of C6H10O5, C5H7NO2 and C57H104O6. Inert matter is like protein."""
_AMMONIA = 17.03
"""Grams a mole."""


def feed_parameters(plant: str, mix: Sequence[FeedstockSettings]) -> Mapping[str, float]:
    """Return a plant's parameters for this feedstock, if it has any that follow from one."""
    feed = solids_feed(mix) if plant in ("solids", "adm1") else {}
    if plant == "solids" or not feed:
        return feed
    fast, ch, pr, li = (feed["vs_in"] * feed[f"{key}_share"] for key in ("fast", "ch", "pr", "li"))
    nitrogen = feed["ammonium_in"] / _AMMONIA
    return {
        "strength": 1.0,
        "x_xc_in": 0.0,
        "s_ac_in": 0.0,
        "s_su_in": _CARBOHYDRATE * fast,
        "x_ch_in": _CARBOHYDRATE * ch,
        "x_pr_in": _PROTEIN * pr,
        "x_li_in": _FAT * li,
        "x_i_in": _INERT * max(feed["vs_in"] - fast - ch - pr - li, 0.0),
        "s_in_in": nitrogen,
        "s_cat_in": feed["ion_in"],
        "s_an_in": 0.0,
        "s_ic_in": nitrogen + feed["ion_in"],  # bicarbonate balances those two
    }


def with_lines(scenario: Scenario, reactor: Reactor, mix: Mix | None = None) -> Scenario:
    """Return the scenario with this reactor's feeds and additives.

    `mix` has the plans and the batches, if they are no longer the config's.
    """
    mix = mix or (Mix(reactor.control) if reactor.feeds else None)
    scenario = replace(scenario, mix={}, feeds={}, additives=_additives(reactor, scenario, mix))
    if mix:
        scenario = _with_feeds(scenario, reactor, mix)
    return replace(scenario, sensors={**scenario.sensors, **_alkalinity(scenario, reactor)})


def _with_feeds(scenario: Scenario, reactor: Reactor, mix: Mix) -> Scenario:
    """Where a feedstock does not give the plant's parameters, feeds differ only in strength."""
    plant, influent = scenario.plant, plant_class(scenario.plant).influent
    stocks = {
        name: [
            stock.model_copy(update={"vs": f"{part.vs} g/kg"}) if part.vs is not None else stock
            for stock, part in zip(reactor.feeds[name].feedstock, feed.parts, strict=True)
        ]
        for name, feed in mix.feeds.items()
    }
    whole = [stock for own in stocks.values() for stock in own]
    planned = feed_parameters(
        plant,
        [s.model_copy(update={"share": p.mass}) for s, p in zip(whole, mix.parts, strict=True)],
    )
    feeds = {}
    for name, setup in reactor.control.feeds.items():
        strength = mix.contents[name] / mix.content
        inlet = feed_parameters(plant, stocks[name]) if planned else None
        feeds[name] = LineSpec(
            share=mix.flows[name] / mix.total if mix.total else 1 / len(mix.feeds),
            dosing=dosing_of(setup),
            inlet=dict.fromkeys(influent, strength) if inlet is None else inlet,
            strength=strength,
        )
    return replace(scenario, feeds=feeds, mix=planned or dict.fromkeys(influent, 1.0))


def _additives(reactor: Reactor, scenario: Scenario, mix: Mix | None) -> dict[str, LineSpec]:
    flows = [(scenario.start.get("dilution", 0.0), reactor.control.scale)]
    if mix:
        flows = [(mix.flows[name], feed.scale) for name, feed in mix.feeds.items()]
    total, others, specs = sum(flow for flow, _ in flows), 0.0, {}
    setups = reactor.control.additives
    for name in sorted(setups, key=lambda n: bool((a := setups[n].additive) and a.retention_time)):
        setup = setups[name]
        flow = flow_by_rule(setup, Feeding(flows, total, 1.0), others)
        alkali = setup.additive.alkali if setup.additive else None
        others += (flow := min(flow, setup.limits.high))
        specs[name] = LineSpec(
            share=flow / total if total else 0.0,
            dosing=dosing_of(setup),
            alkali=alkali.strength / 1000 if alkali else 0.0,
        )
    return specs


def _alkalinity(scenario: Scenario, reactor: Reactor) -> dict[str, SensorSpec]:
    """Alkali must see the plant's alkalinity, which is in g/L of CaCO3, in any unit of the lab."""
    name, plant = "alkalinity", plant_class(scenario.plant)
    sensor, given = scenario.sensors.get(name), reactor.emulator.sensors.get(name)
    if not sensor or name not in plant.outputs or (given and (given.value or given.source)):
        return {}
    for line in reactor.control.additives.values():
        if (rules := line.additive and line.additive.alkali) and rules.alkalinity_low:
            size = SIGNALS[name].site_units["g/l"][0] / rules.alkalinity_factor
            return {name: replace(sensor, source=name, gain=size * (given.gain if given else 1.0))}
    return {}
