"""Serves the campaigns' metrics to Prometheus. They come from the folders, and so also from a job on a cluster."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from oimp_core.errors import InputError, printable
from oimp_core.views.state import CampaignState

_METRICS = {
    "records": (CounterMetricFamily, "Records read, duplicates included."),
    "rejects": (CounterMetricFamily, "Records that could not be read."),
    "late": (CounterMetricFamily, "Activations that came after their play's round had closed."),
    "reach": (GaugeMetricFamily, "Distinct users reached."),
    "round": (GaugeMetricFamily, "The last round that has closed."),
    "lag_ms": (GaugeMetricFamily, "Wall clock minus event time."),
    "stuck": (GaugeMetricFamily, "1 if the campaign stands still while its job goes on."),
}


def _values(state: CampaignState) -> dict[str, int]:
    late, last = sum(spread.size for each in state.outcomes for spread in each.late), state.outcomes[-1:]
    values = {"round": last[0].round if last else 0, "reach": last[0].reach if last else 0, "late": late}
    values |= {"records": state.intake.summary.records, "rejects": state.intake.summary.rejected}
    if state.stored_intake:
        values["lag_ms"] = max(int(time.time() * 1000) - state.intake.clock.time_ms, 0)
    return values | {"stuck": int(bool(state.store.failure.read()))}


class _Campaigns(Collector):
    def __init__(self, states: Sequence[CampaignState]) -> None:
        self._states = {(each.settings.name, printable(each.store.path)): each.copy() for each in states}
        self._reading = threading.Lock()  # each scrape has a thread

    def collect(self) -> Iterator[Metric]:
        found = {labels: {"stuck": 1} for labels in self._states}
        for labels, state in self._states.items():
            with self._reading, suppress(InputError, OSError):
                found[labels] = _values(state.refresh())
        for name, (kind, meaning) in _METRICS.items():
            family = kind(f"oimp_{name}", meaning, labels=["campaign", "folder"])
            for labels, values in found.items():
                if name in values:
                    family.add_metric(labels, values[name])
            yield family


@contextmanager
def serving_metrics(states: Sequence[CampaignState], host: str, port: int) -> Iterator[str]:
    """Gives the page's address."""
    registry = CollectorRegistry(auto_describe=False)
    registry.register(_Campaigns(states))
    try:
        server, thread = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "no such host"
        raise InputError(
            f"metrics cannot be served at {host}:{port}: {cause}. Give another --metrics-port or --metrics-host."
        ) from None
    try:
        yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/metrics"
    finally:
        server.shutdown()
        server.server_close()
        thread.join()
