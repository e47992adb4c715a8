"""`digester read-log`."""

import sys

from controller_service.cli import common
from controller_service.cli.log_options import LogArgument, LogOptions, with_log_options
from controller_service.config import load_config
from controller_service.logs.records import summary_of
from controller_service.logs.writer import csv_chunks


@with_log_options
def command(
    config: common.ConfigArgument,
    log: LogArgument,
    reading: LogOptions,
    reactor: common.ReactorOption = None,
    as_json: common.JsonOption = False,
) -> None:
    chosen = load_config(config).one(reactor)
    records = reading.read(chosen, log)
    summary = summary_of(chosen, records)
    if as_json:
        columns = {"time": records.time, **records.values}
        lists = {name: values.tolist() for name, values in columns.items()}
        common.print_json({chosen.name: {**summary, "columns": lists}})
        return
    sys.stdout.writelines(csv_chunks(records))
    sys.stdout.flush()
    listed = ", ".join(
        f"{name} in {unit}" if unit else name for name, unit in summary["units"].items()
    )
    since = f" from {records.start}" if records.start else ""
    print(
        f"Read {len(records.time):,} rows over {records.time[-1]:.4g} d{since}: {listed}. "
        "To read this output again, add --canonical.",
        file=sys.stderr,
    )
