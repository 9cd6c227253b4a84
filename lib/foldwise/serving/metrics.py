"""What /metrics tells Prometheus. No label holds anything that a client has written."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)  # the histogram's bounds
REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)
REQUESTS = Counter("foldwise_requests", "Requests that were answered.", ["route", "status"], registry=REGISTRY)
LATENCY = Histogram(
    "foldwise_request_duration_seconds", "Time to answer, with waiting.", ["route"], buckets=SECONDS, registry=REGISTRY
)
QUEUES = Gauge("foldwise_queue_length", "Requests that are waiting or under way.", ["queue"], registry=REGISTRY)
ORIGINS = Counter(
    "foldwise_translations", "Texts that were translated.", ["source", "target", "origin"], registry=REGISTRY
)


def count_origins(languages: tuple[str, str], counts: Mapping[str, int]) -> None:
    for origin, count in counts.items():
        ORIGINS.labels(*languages, origin).inc(count)


class ServedVersions:
    """A collector that names each model's version, as `/health` does."""

    def __init__(self, versions: Callable[[], list[dict[str, str]]]) -> None:
        self._versions = versions

    def collect(self) -> Iterator[Any]:
        labels = ["source", "target", "version"]
        family = GaugeMetricFamily("foldwise_model_info", "The versions being served.", labels=labels)
        for version in self._versions():
            family.add_metric([version[label] for label in labels], 1)
        yield family


def exposition(versions: ServedVersions) -> Response:
    return Response(generate_latest(REGISTRY) + generate_latest(versions), headers={"content-type": CONTENT_TYPE})


class Measured:
    """Counts and times every request, also those that the guards refuse."""

    def __init__(self, app: ASGIApp, paths: Collection[str]) -> None:
        self._app = app
        self._routes = {path.partition("/{")[0] for path in paths}

    def _route_of(self, path: str) -> str:
        return next((route for route in (path, path.rpartition("/")[0]) if route in self._routes), "other")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.monotonic()

        async def measuring(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = self._route_of(scope["path"])
                REQUESTS.labels(route, message["status"]).inc()
                LATENCY.labels(route).observe(time.monotonic() - started)
            await send(message)

        await self._app(scope, receive, measuring)
