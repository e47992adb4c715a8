"""Prometheus metrics. Their names and labels are public: docs/reference.md lists them."""

from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller_service import __version__
from controller_service.control.alarms.listing import Severity
from controller_service.control.commands import Mode
from controller_service.control.condition.verdict import VERDICTS
from controller_service.control.core.supervisor import State
from controller_service.control.feeding.drive import Limit
from controller_service.runtime.service import Service


class Family(NamedTuple):
    """A metric. One whose name ends in _total is a counter, and any other a gauge."""

    labels: str
    help: str


# An endpoint's label is `server`: the Prometheus Operator puts an `endpoint` of its own on
# every series, and would rename ours.
FAMILIES = {
    "digester_signal": Family("reactor signal unit", "A signal's value. Absent unless it is good."),
    "digester_signal_good": Family("reactor signal", "1 if a signal passes its checks."),
    "digester_setpoint": Family(
        "reactor signal unit", "The controlled signal's set-point. Absent if the law has none."
    ),
    "digester_output": Family(
        "reactor unit", "The feed last decided; in shadow, what would have been written."
    ),
    "digester_output_min": Family("reactor unit", "The pump's lower limit."),
    "digester_output_max": Family("reactor unit", "The pump's upper limit."),
    "digester_feed": Family(
        "reactor unit", "The feed as the plant reports it. Absent while that is not known."
    ),
    "digester_plan": Family("reactor unit", "The planned feed. Absent if there is no plan."),
    "digester_dose": Family("reactor unit", "What the present dose has fed."),
    "digester_dose_due": Family("reactor", "1 while a dose waits to be fed by hand."),
    "digester_doses_total": Family("reactor result", "Doses that were given, and missed."),
    "digester_fed_today": Family("reactor unit", "What the doses since midnight have fed."),
    "digester_planned_today": Family("reactor unit", "What they would have fed by the plan."),
    "digester_pump_output": Family(
        "reactor pump unit", "The flow last decided for one of several feeds, or an additive."
    ),
    "digester_pump_feed": Family("reactor pump unit", "Its flow as the plant reports it."),
    "digester_pump_plan": Family("reactor pump unit", "What it would get if nothing were cut."),
    "digester_pump_fed_today": Family("reactor pump unit", "What its doses have fed today."),
    "digester_loading_rate": Family("reactor unit", "The organic loading rate, in VS or COD."),
    "digester_retention_time_seconds": Family("reactor", "At the present feed."),
    "digester_methane_yield": Family(
        "reactor", "Over seven days, in NL per kg of VS; without VS, of COD."
    ),
    "digester_programme_step": Family("reactor status", "The programme's step, counted from 1."),
    "digester_saturated": Family("reactor", "1 if the output is held at a limit of the pump."),
    "digester_limited": Family(
        "reactor limit", "1 for what keeps the output from the value asked for, 0 for the others."
    ),
    "digester_mode": Family("reactor mode", "1 for the operator's mode, 0 for the others."),
    "digester_state": Family("reactor state", "1 for the supervisor's state, 0 for the others."),
    "digester_condition": Family(
        "reactor verdict", "1 for the verdict on the digester's condition, 0 for the others."
    ),
    "digester_reactor_info": Family("reactor title server", "A reactor's title and endpoint."),
    "digester_law_info": Family("reactor law", "The running law."),
    "digester_law_term": Family("reactor term", "One of the law's inner terms."),
    "digester_estimate": Family("reactor observer estimate unit", "An observer's estimate."),
    "digester_estimate_stddev": Family(
        "reactor observer estimate unit", "Its standard deviation, if the observer gives one."
    ),
    "digester_alarm_active": Family(
        "reactor alarm severity", "1 while an alarm is active. Absent otherwise."
    ),
    "digester_alarm_shelved": Family(
        "reactor alarm", "1 while an alarm is shelved, active or not. Absent otherwise."
    ),
    "digester_alarms": Family("reactor severity", "How many alarms are active."),
    "digester_alarms_unacknowledged": Family(
        "reactor", "How many alarms, active or cleared, nobody has acknowledged."
    ),
    "digester_plant_time_seconds": Family("reactor", "Plant time since the very first start."),
    "digester_last_scan_timestamp_seconds": Family(
        "reactor", "When readings last reached the controller. Absent if they never have."
    ),
    "digester_loop_stalled": Family("reactor", "1 if the scan loop has stopped turning."),
    "digester_scans_total": Family("reactor", "Scans that reached the controller."),
    "digester_law_steps_total": Family("reactor", "Periods of the law that have ended."),
    "digester_scan_overruns_total": Family(
        "reactor", "Scans skipped because the one before ran into them."
    ),
    "digester_link_connected": Family("server", "1 while there is a link."),
    "digester_link_errors_total": Family(
        "server", "Failed connections, failed requests and refused writes."
    ),
    "digester_link_sessions_total": Family("server", "Links that were made."),
    "digester_opcua_connected": Family("server", "The older name of digester_link_connected."),
    "digester_opcua_errors_total": Family(
        "server", "The older name of digester_link_errors_total."
    ),
    "digester_opcua_sessions_total": Family(
        "server", "The older name of digester_link_sessions_total."
    ),
    "digester_opcua_certificate_expiry_timestamp_seconds": Family(
        "server owner", "When the client's, the user's or the server's certificate ends."
    ),
    "digester_store_healthy": Family("", "1 if the store takes writes and has room."),
    "digester_webhook_failures_total": Family(
        "", "Alarms whose every attempt at a receiver failed."
    ),
    "digester_build_info": Family("version", "The release."),
}

_Sample = tuple[str, tuple[str, ...], float | None]
"""A metric's name, its labels' values in the family's order, and its value if it has one."""

_CHOICES = (
    ("digester_mode", "mode", get_args(Mode)),
    ("digester_state", "state", get_args(State)),
    ("digester_limited", "limit", get_args(Limit)),
)
_SEVERITIES = get_args(Severity)
_PROCESS = ProcessCollector(registry=None)


def _pilot_samples(status: Mapping[str, Any]) -> Iterator[_Sample]:
    reactor = status["name"]
    yield "digester_plan", (reactor, status["pump"]["unit"]), status["plan"]
    if dose := status["dose"]:
        amounts = {"dose": "given", "fed_today": "fed_today", "planned_today": "planned_today"}
        for name, key in amounts.items():
            yield (
                f"digester_{name}",
                (reactor, dose["plant_unit"]),
                dose[key] / dose["plant_factor"],
            )
    lines = status["feeds"] | status["additives"]
    if doses := [each["dose"] for each in (status, *lines.values()) if each["dose"]]:
        is_due = any(dose["status"] == "due" and dose["amount"] > 0 for dose in doses)
        yield "digester_dose_due", (reactor,), is_due
        for result in ("given", "missed"):
            count = sum(dose[f"doses_{result}"] for dose in doses)
            yield "digester_doses_total", (reactor, result), count
    for name, line in lines.items():
        labels = reactor, name, line["pump"]["unit"]
        yield "digester_pump_output", labels, line["output"]
        yield "digester_pump_feed", labels, line["pump"]["feed"]
        yield "digester_pump_plan", labels, line["plan"]
        if dose := line["dose"]:
            fed = dose["fed_today"] / dose["plant_factor"]
            yield "digester_pump_fed_today", (reactor, name, dose["plant_unit"]), fed
    if loading := status["loading"]:
        yield "digester_loading_rate", (reactor, "gVS/L/d"), loading["loading_rate"]
        yield "digester_loading_rate", (reactor, "gCOD/L/d"), loading["cod_loading_rate"]
        days = loading["retention_time"]
        yield "digester_retention_time_seconds", (reactor,), days and days * 86400
        yield "digester_methane_yield", (reactor,), loading["methane_yield"]
    if programme := status["programme"]:
        yield "digester_programme_step", (reactor, programme["status"]), programme["step"]


def _reactor_samples(status: Mapping[str, Any]) -> Iterator[_Sample]:
    reactor, law, pump, signals = status["name"], status["law"], status["pump"], status["signals"]
    for name, signal in signals.items():
        good = signal["quality"] == "good"
        yield "digester_signal", (reactor, name, signal["unit"]), signal["value"] if good else None
        yield "digester_signal_good", (reactor, name), good
        if name == law["signal"]:
            yield "digester_setpoint", (reactor, name, signal["unit"]), status["setpoint"]
    feed = (reactor, pump["unit"])
    yield "digester_output", feed, status["output"]
    yield "digester_output_min", feed, pump["min"]
    yield "digester_output_max", feed, pump["max"]
    yield "digester_feed", feed, pump["feed"]
    yield from _pilot_samples(status)
    yield "digester_saturated", (reactor,), status["limit"] in ("min", "max")
    for metric, key, choices in _CHOICES:
        for choice in choices:
            yield metric, (reactor, choice), status[key] == choice
    for verdict in VERDICTS:
        yield "digester_condition", (reactor, verdict), status["condition"]["verdict"] == verdict
    yield "digester_law_info", (reactor, law["kind"]), 1
    for name, value in law["terms"].items():
        yield "digester_law_term", (reactor, name), value
    for observer, estimates in status["estimates"].items():
        for name, estimate in estimates.items():
            labels = (reactor, observer, name, estimate["unit"])
            yield "digester_estimate", labels, estimate["value"]
            yield "digester_estimate_stddev", labels, estimate["deviation"]
    alarms = status["alarms"]
    for alarm in alarms:
        yield "digester_alarm_active", (reactor, alarm["name"], alarm["severity"]), 1
    for name in status["shelved"]:
        yield "digester_alarm_shelved", (reactor, name), 1
    for severity in _SEVERITIES:
        yield "digester_alarms", (reactor, severity), sum(a["severity"] == severity for a in alarms)
    unseen = sum(not alarm["acknowledged"] for alarm in (*alarms, *status["cleared_alarms"]))
    yield "digester_alarms_unacknowledged", (reactor,), unseen
    yield "digester_plant_time_seconds", (reactor,), status["plant_time"] * 86400


def _service_samples(service: Service) -> Iterator[_Sample]:
    yield "digester_build_info", (__version__,), 1
    yield "digester_store_healthy", (), service.flusher.problem is None
    yield "digester_webhook_failures_total", (), sum(box.failures for box in service.outboxes)
    for loop in service.loops:
        stalled = loop.stalled
        for live in loop.reactors:
            reactor, title = (live.name,), live.reactor.settings.title or live.name
            yield "digester_reactor_info", (live.name, title, loop.endpoint), 1
            yield "digester_last_scan_timestamp_seconds", reactor, live.recorder.saved.scanned
            yield "digester_scans_total", reactor, live.scans
            yield "digester_law_steps_total", reactor, live.steps
            yield "digester_scan_overruns_total", reactor, loop.schedule.overruns
            yield "digester_loop_stalled", reactor, stalled
    for url, connection in service.connections.items():
        for prefix in ("digester_link", "digester_opcua"):
            yield f"{prefix}_connected", (url,), connection.link is not None
            yield f"{prefix}_errors_total", (url,), connection.errors
            yield f"{prefix}_sessions_total", (url,), connection.sessions
        for owner, end in connection.device.certificate_ends().items():
            name = "digester_opcua_certificate_expiry_timestamp_seconds"
            yield name, (url, owner), end.timestamp()


def _scan_timings(service: Service) -> Iterator[Metric]:
    for family in service.registry.collect():
        family.samples = [s for s in family.samples if not s.name.endswith("_created")]
        yield family


def render(service: Service, statuses: Sequence[Mapping[str, Any]]) -> bytes:
    """Return the text of `/metrics`. It only reads, so it may run on any thread."""
    families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
    for name, family in FAMILIES.items():
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        families[name] = kind(name, family.help, labels=family.labels.split())
    for samples in (*map(_reactor_samples, statuses), _service_samples(service)):
        for name, labels, value in samples:
            if value is not None:
                families[name].add_metric(labels, value)
    everything = [*families.values(), *_scan_timings(service), *_PROCESS.collect()]
    return generate_latest(SimpleNamespace(collect=lambda: everything))
