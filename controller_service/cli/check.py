"""`digester check`."""

import asyncio
from dataclasses import asdict

import typer

from controller_service.cli import common
from controller_service.config import load_config
from controller_service.config.overrides import with_endpoint, with_service
from controller_service.link.commissioning import check
from controller_service.serving.log import set_up_log


def command(
    config: common.ConfigArgument,
    reactor: common.ReactorOption = None,
    data_dir: common.DataDirOption = None,
    endpoint: common.EndpointOption = None,
    as_json: common.JsonOption = False,
    verbose: common.VerboseOption = False,
) -> None:
    loaded = with_endpoint(with_service(load_config(config), data_dir=data_dir), *endpoint or ())
    set_up_log(verbose)
    everyone = loaded.reactors.values()
    reports = asyncio.run(check(loaded.select(reactor), loaded.service.data_dir, everyone))
    if as_json:
        common.print_json({n: {"ok": not r.problems, **asdict(r)} for n, r in reports.items()})
    for name, report in () if as_json else reports.items():
        units = loaded.reactors[name].units
        rows = [
            [
                key,
                f"{common.show(tag.value)} {tag.unit}",
                "" if tag.canonical is None else f"{tag.canonical:.4g} {units.canonical(key)}",
                tag.type,
                tag.quality,
                "yes" if tag.writable else "no",
                f"{tag.device}: {tag.node}" if tag.device else tag.node,
            ]
            for key, tag in report.tags.items()
        ]
        header = ["tag", "value", "canonical", "type", "quality", "writable", "address"]
        if rows:
            common.print_table(header, rows, f"{name} on {report.endpoint}")
        for key, tag in report.tags.items():
            if tag.other_readings:
                others = [
                    [keys, f"{common.show(x)} {tag.unit}"] for keys, x in tag.other_readings.items()
                ]
                common.print_table(["with", "it would be"], others, f"{key}, read in other ways")
        for label, lines in (("warning", report.warnings), ("PROBLEM", report.problems)):
            for line in lines:
                print(f"{label}  {common.printable(line)}")
        print(f"{name}: {'not ready' if report.problems else 'ready'}")
    if any(report.problems for report in reports.values()):
        raise typer.Exit(1)
