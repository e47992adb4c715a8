"""`digester simulate`."""

from dataclasses import asdict, fields, replace

from controller_service.cli import common


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    duration: common.DurationOption = None,
    seed: common.SeedOption = None,
    csv: common.CsvOption = None,
    plot: common.PlotOption = None,
    as_json: common.JsonOption = False,
) -> None:
    """Close the loop on the emulated plant, in process, and score it."""
    from controller_service.config import load_config
    from controller_service.studies.scores import Scores, score
    from controller_service.studies.simulate import simulate

    common.check_writable(csv, plot)
    reactors, days = load_config(config).select(reactor), common.parse_duration(duration)
    report = {}
    for chosen in reactors:
        scenario = chosen.scenario if seed is None else replace(chosen.scenario, seed=seed)
        with common.progress_bar(chosen.name) as progress:
            run = simulate(chosen, days, scenario, progress)
        final = {name: float(values[-1]) for name, values in run.truth.items()}
        report[chosen.name] = {
            "law": run.controller.law.kind,
            "plant": scenario.plant,
            "days": round(float(run.time[-1]), 6),
            "signal": run.signal,
            "setpoint": float(run.setpoint[-1]),
            **asdict(score(run)),
            "final": {"state": run.states[-1], "output": float(run.output[-1]), **final},
        }
        if csv:
            common.write_csv(common.path_for(csv, chosen.name, len(reactors) > 1), run.columns())
        if plot:
            from controller_service.studies.plots import plot_run, save

            save(plot_run(run), common.path_for(plot, chosen.name, len(reactors) > 1))

    if as_json:
        common.print_json(report)
        return
    labels = {"law": "law", "plant": "plant", "days": "days", "signal": "controlled signal"}
    labels |= {field.name: field.metadata["label"] for field in fields(Scores)}
    rows = [[text, *(result[key] for result in report.values())] for key, text in labels.items()]
    common.print_table(["", *report], rows)
