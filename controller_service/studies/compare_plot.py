"""The figure of a comparison."""

from itertools import cycle, product

from matplotlib.figure import Figure

from controller_service.studies.compare import Comparison
from controller_service.studies.measures import measure_of
from controller_service.studies.plots import COLOURS, INK, label, panels

_ALSO = ("vfa", "ph", "methane", "product", "biomass")


def plot_comparison(comparison: Comparison) -> Figure:
    """Draw the target's signal, the plant's chief outputs and each pump, a colour for each run."""
    first, host = next(iter(comparison.runs.items()))
    reactor, scored = host.reactor, host.signal if comparison.target else None
    names = [n for n in dict.fromkeys((scored, *_ALSO)) if n and n in host.truth][:3]
    pumps = {"": reactor}
    for run in comparison.runs.values():
        pumps = pumps | run.reactor.lines | pumps
    factors = {name: measure_of(reactor, name).factor for name in (*names, "feed")}
    title = f"All on the scenario of {first} (plant: {host.reactor.scenario.plant})"
    figure, axes = panels(len(names) + len(pumps), title)
    of_pump = dict(zip(pumps, axes[len(names) :], strict=True))

    lines, texts = [], []
    styles = cycle(product(("-", "--", ":"), COLOURS))
    for (name, run), (dashes, colour) in zip(comparison.runs.items(), styles, strict=False):
        for panel, output in zip(axes, names, strict=False):
            values = run.truth[output] / factors[output]
            panel.plot(run.time, values, dashes, color=colour, linewidth=1.2)
        feed = run.output / factors["feed"]
        lines += of_pump[""].step(
            run.time, feed, dashes, where="post", color=colour, linewidth=1, alpha=0.85
        )
        for pump, line in run.lines.items():
            flow = line.output / measure_of(pumps[pump], "feed").factor
            of_pump[pump].step(run.time, flow, dashes, where="post", color=colour, linewidth=1)
        law = run.controller.view.law.kind
        texts.append((name if name == law else f"{name} ({law})").replace("$", r"\$"))
    if scored and scored in names:
        target = host.setpoint / factors[scored]
        lines += axes[0].step(host.time, target, "--", where="post", color=INK, linewidth=1)
        texts.append("target")
    for panel, output in zip(axes, names, strict=False):
        panel.set_ylabel(label(reactor, output))
    for pump, panel in of_pump.items():
        panel.set_ylabel(label(pumps[pump], "feed"))
    figure.legend(lines, texts, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
