"""Prometheus metrics. Their names and labels are public: docs/monitoring.md lists them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric

from controller_service import __version__
from controller_service.control.commands import Mode
from controller_service.control.supervisor import State
from controller_service.runtime.service import Service

GAUGES = {
    "digester_signal": "A signal's value in its canonical unit. Absent unless it is good.",
    "digester_signal_good": "Whether a signal passes its checks.",
    "digester_setpoint": "The controlled signal's set-point.",
    "digester_output": "The feed last decided; in shadow, what would have been written.",
    "digester_output_min": "The pump's lower limit.",
    "digester_output_max": "The pump's upper limit.",
    "digester_feed": "The feed as the plant reports it.",
    "digester_saturated": "Whether the law asks for more, or less, than the pump's limits.",
    "digester_limited": "Present while something keeps the output from the value asked for.",
    "digester_mode": "1 for the operator's mode, 0 for the others.",
    "digester_state": "1 for the supervisor's state, 0 for the others.",
    "digester_law_info": "The running law.",
    "digester_law_term": "One of the law's inner terms.",
    "digester_estimate": "An observer's estimate.",
    "digester_estimate_deviation": "An estimate's standard deviation.",
    "digester_alarm_active": "Present while an alarm is active.",
    "digester_alarms_unacknowledged": "How many alarms nobody has acknowledged.",
    "digester_plant_time_seconds": "Plant time since the very first start.",
    "digester_loop_stalled": "Whether a reactor's scan loop has stopped turning.",
    "digester_opcua_connected": "Whether there is a session to an endpoint.",
    "digester_certificate_expiry_timestamp_seconds": "When an OPC UA certificate ends.",
    "digester_store_healthy": "Whether the store takes writes and has room.",
    "digester_build_info": "The release.",
}
COUNTERS = {
    "digester_scans_total": "Scans that reached the controller.",
    "digester_law_steps_total": "Periods that have ended.",
    "digester_scan_overruns_total": "Scans skipped because the one before ran into them.",
    "digester_opcua_errors_total": "Failed connections, failed requests and refused writes.",
    "digester_opcua_sessions_total": "Sessions opened.",
    "digester_webhook_lost_total": "Alarms that could not be posted to the webhook.",
}

_Sample = tuple[str, dict[str, str], float | None]


def _reactor_samples(status: Mapping[str, Any]) -> Iterator[_Sample]:
    law, pump, signals = status["law"], status["pump"], status["signals"]
    for name, signal in signals.items():
        good = signal["quality"] == "good"
        labels = {"signal": name, "unit": signal["unit"]}
        yield "digester_signal", labels, signal["value"] if good else None
        yield "digester_signal_good", {"signal": name}, good
    controlled = {"signal": law["signal"], "unit": signals.get(law["signal"], {}).get("unit", "")}
    yield "digester_setpoint", controlled, status["setpoint"]
    unit = {"unit": pump["unit"]}
    yield "digester_output", unit, status["output"]
    yield "digester_output_min", unit, pump["min"]
    yield "digester_output_max", unit, pump["max"]
    yield "digester_feed", unit, pump["feed"]
    yield "digester_saturated", {}, status["limit"] in ("min", "max")
    yield "digester_limited", {"limit": status["limit"]}, 1 if status["limit"] else None
    for key, choices in (("mode", get_args(Mode)), ("state", get_args(State))):
        for choice in choices:
            yield f"digester_{key}", {key: choice}, status[key] == choice
    yield "digester_law_info", {"law": law["kind"]}, 1
    for name, value in law["terms"].items():
        yield "digester_law_term", {"term": name}, value
    for observer, estimates in status["estimates"].items():
        for name, estimate in estimates.items():
            labels = {"observer": observer, "name": name, "unit": estimate["unit"]}
            yield "digester_estimate", labels, estimate["value"]
            yield "digester_estimate_deviation", labels, estimate["deviation"]
    for alarm in status["alarms"]:
        yield "digester_alarm_active", {"alarm": alarm["name"], "severity": alarm["severity"]}, 1
    unseen = sum(not a["acknowledged"] for a in (*status["alarms"], *status["cleared_alarms"]))
    yield "digester_alarms_unacknowledged", {}, unseen
    yield "digester_plant_time_seconds", {}, status["plant_time"] * 86400


def _service_samples(service: Service) -> Iterator[_Sample]:
    yield "digester_build_info", {"version": __version__}, 1
    yield "digester_store_healthy", {}, service.keeper.problem is None
    yield "digester_webhook_lost_total", {}, service.webhook.lost if service.webhook else 0
    for loop in service.loops:
        for live in loop.reactors:
            reactor = {"reactor": live.name}
            yield "digester_scans_total", reactor, live.scans
            yield "digester_law_steps_total", reactor, live.steps
            yield "digester_scan_overruns_total", reactor, loop.schedule.overruns
            yield "digester_loop_stalled", reactor, loop.stalled
    for url, link in service.links.items():
        endpoint = {"endpoint": url}
        yield "digester_opcua_connected", endpoint, link.session is not None
        yield "digester_opcua_errors_total", endpoint, link.errors
        yield "digester_opcua_sessions_total", endpoint, link.sessions
        for owner, end in link.credentials.expiries().items():
            labels = {**endpoint, "owner": owner}
            yield "digester_certificate_expiry_timestamp_seconds", labels, end.timestamp()


class _Scrape:
    """One scrape's worth of metrics, for `generate_latest`."""

    def __init__(self, service: Service, statuses: Sequence[Mapping[str, Any]]) -> None:
        self._service, self._statuses = service, statuses

    def collect(self) -> Iterable[Metric]:
        families = {name: Metric(name, text, "gauge") for name, text in GAUGES.items()}
        for name, text in COUNTERS.items():
            families[name] = Metric(name.removesuffix("_total"), text, "counter")
        sources = [({"reactor": s["name"]}, _reactor_samples(s)) for s in self._statuses]
        for shared, samples in [*sources, ({}, _service_samples(self._service))]:
            for name, labels, value in samples:
                if value is not None:
                    families[name].add_sample(name, {**shared, **labels}, float(value))
        timings = list(self._service.registry.collect())
        for family in timings:
            family.samples = [s for s in family.samples if not s.name.endswith("_created")]
        return [*families.values(), *timings, *ProcessCollector(registry=None).collect()]


def render(service: Service, statuses: Sequence[Mapping[str, Any]]) -> bytes:
    """Return the text of `/metrics`. It only reads, so it may run on any thread."""
    return generate_latest(_Scrape(service, statuses))
