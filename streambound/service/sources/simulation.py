"""The demo's simulated subscribers, whose true means are known."""

from __future__ import annotations

import logging
import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streambound.errors import StreamboundError
from streambound.metric import Metric
from streambound.service.registry import Registry
from streambound.windows import Window, rfc3339

WINDOW_SECONDS = 20
PRICES = {"free": 0, "basic": 9.99, "pro": 24.99}
# Sign-ups a second, and the shares of the tiers.
CHANNELS = {
    "search": (60, (0.60, 0.30, 0.10)),
    "social": (40, (0.78, 0.17, 0.05)),
    "ads": (30, (0.50, 0.32, 0.18)),
    "app store": (20, (0.55, 0.37, 0.08)),
    "referral": (12, (0.35, 0.38, 0.27)),
    "newsletter": (6, (0.45, 0.35, 0.20)),
    "podcast": (2, (0.50, 0.25, 0.25)),
    "partners": (0.7, (0.25, 0.35, 0.40)),
}
DRIFTING = "ads"

_DRIFTED = (0.88, 0.10, 0.02)
_DRIFT_WINDOWS = 60
_HISTORY_WINDOWS = 30
_SHARED: dict[str, Any] = {"key": "channel", "value": "tier", "values": PRICES, "size": "exact"}
_METRICS = {
    "revenue": Metric(
        **_SHARED, time="time", window=f"{WINDOW_SECONDS}s", lateness="2s", retention="20m"
    ),
    "revenue_to_date": Metric(**_SHARED, method="anytime"),
}

log = logging.getLogger("streambound")


class Simulation:
    """Declares the demo's metrics, gives them a history, and then feeds them as a source."""

    def __init__(self, registry: Registry, seed: int | None = None) -> None:
        self._registry, self._random = registry, np.random.default_rng(seed)
        self._origin = int(registry.clock() // WINDOW_SECONDS) - _HISTORY_WINDOWS
        self._fed_until = float(self._origin * WINDOW_SECONDS)
        for name, metric in _METRICS.items():
            registry.declare(name, metric)
        registry.simulations.update(revenue=self._by_window, revenue_to_date=self._to_date)
        self.catch_up()

    def __call__(self, stop: threading.Event) -> None:
        while not stop.wait(0.5):
            try:
                self.catch_up()
            except StreamboundError as error:
                log.error("the simulation has stopped: %s", error)
                return

    def shares(self, channel: str, time: float) -> NDArray[np.float64]:
        """They change only between windows, so each window has one true mean."""
        usual = np.array(CHANNELS[channel][1])
        if channel != DRIFTING:
            return usual
        turn = (time // WINDOW_SECONDS - self._origin) / _DRIFT_WINDOWS
        return np.asarray(usual + (_DRIFTED - usual) * math.sin(math.pi * turn) ** 2)

    def catch_up(self) -> None:
        now = self._registry.clock()
        # A laptop that slept must not wake to hours of backlog.
        start = max(self._fed_until, now - (_HISTORY_WINDOWS + 1) * WINDOW_SECONDS)
        while start < now:
            self._fed_until = min(now, (start // WINDOW_SECONDS + 1) * WINDOW_SECONDS)
            steady = self._events([c for c in CHANNELS if c != DRIFTING], start)
            self._feed("revenue", steady + self._events([DRIFTING], start))
            self._feed("revenue_to_date", steady)
            start = self._fed_until

    def _events(self, channels: list[str], start: float) -> list[dict[str, Any]]:
        events = []
        for channel in channels:
            count = self._random.poisson(CHANNELS[channel][0] * (self._fed_until - start))
            tiers = self._random.choice(list(PRICES), count, p=self.shares(channel, start))
            events += [{"channel": channel, "tier": t, "time": int(start)} for t in tiers.tolist()]
        return events

    def _feed(self, name: str, events: list[dict[str, Any]]) -> None:
        durable = self._registry.get(name)
        # Windows follow the events alone, so that a stalled simulation's are not late.
        durable.hold([""])
        durable.ingest(durable.engine.prepare(events))

    def _true_means(self, time: float) -> dict[str, float]:
        return {c: float(self.shares(c, time) @ list(PRICES.values())) for c in CHANNELS}

    def _by_window(self, windows: list[Window]) -> dict[str, Any]:
        return {
            "note": f"Simulated sign-ups with known true means. The channel “{DRIFTING}” drifts.",
            "true_means": {
                rfc3339(w.start): self._true_means(w.start.timestamp()) for w in windows
            },
        }

    def _to_date(self, _: list[Window]) -> dict[str, Any]:
        return {
            "note": "Simulated sign-ups with known true means, without the channel that drifts.",
            "true_means": {"": {c: m for c, m in self._true_means(0).items() if c != DRIFTING}},
        }
