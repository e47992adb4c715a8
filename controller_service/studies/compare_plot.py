"""The figure of a comparison."""

from itertools import cycle, product

from matplotlib.figure import Figure

from controller_service.studies.compare import Comparison
from controller_service.studies.plots import COLOURS, INK, label, panels

_ALSO = ("vfa", "ph", "methane", "product", "biomass")


def plot_comparison(comparison: Comparison) -> Figure:
    """Draw the target's signal, the plant's chief outputs and the feed, a colour for each run."""
    first, host = next(iter(comparison.runs.items()))
    units, scored = host.reactor.units, host.signal if comparison.target else None
    names = [n for n in dict.fromkeys((scored, *_ALSO)) if n and n in host.truth][:3]
    title = f"All on the scenario of {first} (plant: {host.reactor.scenario.plant})"
    figure, axes = panels(len(names) + 1, title)

    lines, texts = [], []
    styles = cycle(product(("-", "--", ":"), COLOURS))
    for (name, run), (dashes, colour) in zip(comparison.runs.items(), styles, strict=False):
        for panel, output in zip(axes, names, strict=False):
            panel.plot(run.time, run.truth[output], dashes, color=colour, linewidth=1.2)
        lines += axes[-1].step(
            run.time, run.output, dashes, where="post", color=colour, linewidth=1, alpha=0.85
        )
        law = run.controller.law.kind
        texts.append((name if name == law else f"{name} ({law})").replace("$", r"\$"))
    if scored in names:
        lines += axes[0].step(host.time, host.setpoint, "--", where="post", color=INK, linewidth=1)
        texts.append("target")
    for panel, output in zip(axes, names, strict=False):
        panel.set_ylabel(label(output, units.canonical(output)))
    axes[-1].set_ylabel(label("feed", units.output))
    figure.legend(lines, texts, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure
