"""Dochain and Bastin: two observers and two regulators."""

from benchmarks.papers.common import between, estimate_error, run, side_by_side
from controller_service.studies.scores import score

OBSERVED = {"biomass": "g/L", "growth_rate": "1/d", "substrate": "g/L"}
FORGOTTEN = {"growth_rate": 20.0, "oxygen": 4.0}
"""Days until each observer's first guesses have left the reactor: five retention times or more."""


def toxic_pulse(noise=0.0):
    """Return the runs of the regulator and of constant feed."""
    return {name: run(name, emulator={"noise": noise}) for name in ("self_tuning", "constant")}


def fed_batch(noise=0.0, **parameters):
    """Return the regulated batch, and one fed the same substrate at a constant concentration."""
    emulator = {"noise": noise, "parameters": parameters}
    regulated = run("fed_batch", emulator=emulator)
    # The flow is constant, so equal means are equal masses. The last output is never fed.
    constant = {"kind": "constant", "output": float(regulated.feed[:-1].mean())}
    return {"fed_batch": regulated, "constant": run("fed_batch", law=constant, emulator=emulator)}


def product_gain(runs):
    """Return by what fraction regulation raises the final product."""
    return runs["fed_batch"].truth["product"][-1] / runs["constant"].truth["product"][-1] - 1


def _observer_figure(kind, result):
    from controller_service.control.wording import Measure, label_of
    from controller_service.studies import plots

    figure, axes = plots.panels(3, f"The {kind} observer, from wrong guesses, with 2 % noise")
    for panel, (name, unit) in zip(axes, OBSERVED.items(), strict=True):
        estimate, truth = result.estimates[f"{kind}.{name}"], result.truth[name]
        panel.plot(result.time, estimate, color=plots.COLOURS[1], lw=1, label="estimate")
        panel.plot(result.time, truth, color=plots.COLOURS[0], label="true")
        panel.set_ylim(0, 1.5 * truth.max() if name != "substrate" else None)
        panel.set_ylabel(Measure(unit).heading(label_of(name)))
    plots.legend(axes[0])
    return figure


def report():
    """Yield lines of text, and figures with their names."""
    for kind, start in FORGOTTEN.items():
        result = run(kind)
        errors = [f"{name} {estimate_error(result, kind, name, start):.1%}" for name in OBSERVED]
        yield f"{kind}: root mean square error from day {start:g}: {', '.join(errors)}"
        yield kind.replace("_", "-"), _observer_figure(kind, result)

    runs = toxic_pulse(0.02)
    for name, result in runs.items():
        yield (
            f"toxic pulse, {name}: substrate peaks at {result.truth['substrate'].max():.2f} g/L "
            f"and ends at {result.truth['substrate'][between(result, 55)].mean():.3f}; biomass "
            f"ends at {result.truth['biomass'][-1]:.4f}; terms {result.controller.view.law.terms()}"
        )
    quantities = {"substrate": "g/L", "biomass": "g/L", "feed": "1/d"}
    yield "toxic", side_by_side("A toxic pulse from day 1 to day 4", runs, quantities)

    runs = fed_batch()
    products = ", ".join(f"{name} {r.truth['product'][-1]:.2f} g/L" for name, r in runs.items())
    yield f"fed batch: {products}: {product_gain(runs):+.0%}"
    yield f"fed batch with 2 % noise: {product_gain(fed_batch(0.02)):+.0%}"
    yield f"fed batch: IAE of the substrate {score(runs['fed_batch']).iae:.3f}"
    # Each pair grows equally fast at the set-point; they differ in what more substrate adds.
    for ks in (0.05, 0.5, 1.0, 2.0):
        gain = product_gain(fed_batch(ks=ks, mu_max=(ks + 1) / 6))
        yield f"fed batch with ks = {ks:g} g/L: {gain:+.0%}"
    quantities = {"substrate": "g/L", "product": "g/L", "feed": "g/L"}
    yield "fed-batch", side_by_side("A fed batch, on the same total substrate", runs, quantities)
