"""The demo's simulated app: one feed of events, whose true means are known."""

from __future__ import annotations

import logging
import threading
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streambound.errors import StreamboundError
from streambound.metric import Metric
from streambound.service.registry import Registry, SimulationStatus
from streambound.service.storage.feeds import MetricBatch, ingest_atomically
from streambound.windows import Window, rfc3339

WINDOW_SECONDS = 10
PRICES = {"basic": 9.99, "pro": 24.99}
# This share of subscribers also pay for usage: any amount up to the most.
_SHARE_WITH_USAGE, _MOST_USAGE = 0.2, 15.0


class Channel(NamedTuple):
    """The true parameters of one marketing channel.

    `pro` is the share of subscribers on the pro plan, `churn` is a subscriber's chance of leaving
    in one window, and `stars` is the mean rating.
    """

    subscribers: int
    pro: float
    churn: float
    stars: float

    @property
    def revenue(self) -> float:
        """The mean amount that a subscriber pays."""
        price = PRICES["basic"] + self.pro * (PRICES["pro"] - PRICES["basic"])
        return price + _SHARE_WITH_USAGE * _MOST_USAGE / 2


CHANNELS = {
    "search": Channel(4000, 0.30, 0.030, 3.9),
    "social": Channel(2400, 0.15, 0.060, 3.8),
    "ads": Channel(1800, 0.35, 0.075, 4.0),
    "app store": Channel(1200, 0.20, 0.035, 4.1),
    "referral": Channel(700, 0.45, 0.020, 4.4),
    "podcast": Channel(120, 0.50, 0.025, 4.2),
}
CONVERSION = {"control": 0.100, "new checkout": 0.120}
# The channel whose ratings dip from time to time, and its mean rating during a dip.
DIPPING = "ads"
_DIPPED_STARS = 2.8

_HISTORY_WINDOWS = 60
# The ratings dip in these windows of each round. One dip is in the history, and one soon comes.
_ROUND_WINDOWS = 36
_DIP = range(25, 33)
# In each window, on average: the share of subscribers who rate, and the visitors to each variant.
_RATERS = 0.08
_VISITORS = 400
_TIMED: dict[str, Any] = {
    "time": "time",
    "window": f"{WINDOW_SECONDS}s",
    "lateness": "1s",
    "retention": "1h",
}
_BY_CHANNEL: dict[str, Any] = {**_TIMED, "key": "channel", "rollup": True}
_SUBSCRIBERS: dict[str, Any] = {
    **_BY_CHANNEL,
    "unit": "user",
    "where": "event!=rating,checkout",
    "ends": "event=cancel",
}
_declared = partial(Metric, feed="app", size="exact", method="gaffke", better="higher")
_METRICS = {
    "revenue": _declared(
        **_SUBSCRIBERS,
        aggregate="current",
        value="amount",
        range="0..40",
        title="Revenue per current subscriber",
        display="USD",
    ),
    "churn": _declared(
        **_SUBSCRIBERS, aggregate="churn", title="Churn", display="percent", better="lower"
    ),
    "ratings": _declared(
        **_BY_CHANNEL,
        where="event=rating",
        value="stars",
        values="1..5",
        title="Ratings",
        display="stars",
        alerts=[{"below": 3.5}, {"silent": "1m"}],
    ),
    "experiment": _declared(
        key="variant",
        where="event=checkout",
        value="paid",
        values="0,1",
        method="anytime",
        title="Checkout experiment",
        display="percent",
    ),
}
_COLUMNS = {
    **dict.fromkeys(("event", "channel", "variant"), pa.string()),
    **dict.fromkeys(("user", "stars", "paid"), pa.int64()),
    **dict.fromkeys(("amount", "time"), pa.float64()),
}

log = logging.getLogger("streambound")


class Simulation:
    """Declares the demo's metrics, gives them a history, and then feeds them as a source."""

    def __init__(self, registry: Registry, seed: int | None = None) -> None:
        self._registry = registry
        self._random = np.random.default_rng(seed)
        self._first_window = self._next_window = (
            int(registry.clock() // WINDOW_SECONDS) - _HISTORY_WINDOWS
        )
        # For each channel, which ids are subscribed now. Ids are reused, so that a demo which is
        # left running does not grow.
        self._subscribed = {
            name: np.zeros(2 * c.subscribers, np.bool_) for name, c in CHANNELS.items()
        }
        self._future_events = pa.schema(_COLUMNS).empty_table()
        for name, metric in _METRICS.items():
            registry.declare(name, metric)
            registry.simulations[name] = partial(self._status, name)
        self.catch_up()
        registry.tick()

    def __call__(self, stop: threading.Event) -> None:
        while not stop.wait(0.5):
            try:
                self.catch_up()
            except StreamboundError as error:
                log.error("the simulation has stopped: %s", error)
                return

    def catch_up(self) -> None:
        """Generate and count the events up to the present time."""
        now = self._registry.clock()
        present = int(now // WINDOW_SECONDS)
        # A laptop that slept must not wake to hours of backlog.
        windows = range(max(self._next_window, present - _HISTORY_WINDOWS), present + 1)
        events = pa.concat_tables([self._future_events, *map(self._events_in, windows)])
        due = int(np.searchsorted(events["time"].to_numpy(), now, "right"))
        self._next_window = max(self._next_window, present + 1)
        self._future_events = events[due:]
        members = [self._registry.get(name) for name in _METRICS]
        for durable in members:
            # Let only events close windows, so that none is late if the simulation stalls.
            durable.hold([""])
        ingest_atomically(
            self._registry.database,
            [MetricBatch(m, m.engine.prepare(events[:due])) for m in members],
        )

    def _stars(self, name: str, window: int) -> float:
        """Return a channel's true mean rating in a window."""
        dips = name == DIPPING and (window - self._first_window) % _ROUND_WINDOWS in _DIP
        return _DIPPED_STARS if dips else CHANNELS[name].stars

    def _events_in(self, window: int) -> pa.Table:
        """Generate all the events of one window, in order of time."""
        random = self._random
        parts = []

        def add(event: str, count: int, **columns: Any) -> None:
            columns |= {
                "event": event,
                "time": (window + 0.99 * random.random(count)) * WINDOW_SECONDS,
            }
            parts.append(
                pa.table(
                    {
                        name: pa.array(np.broadcast_to(columns[name], count), kind)
                        if name in columns
                        else pa.nulls(count, kind)
                        for name, kind in _COLUMNS.items()
                    }
                )
            )

        for number, (name, channel) in enumerate(CHANNELS.items()):
            subscribed = self._subscribed[name]
            # Half of the ids sign up in the first window. Later, as many join as leave, on average.
            chance = 0.5 if window == self._first_window else channel.churn
            (changing,) = np.nonzero(random.random(len(subscribed)) < chance)
            leaving = changing[subscribed[changing]]
            joining = changing[~subscribed[changing]]
            subscribed[changing] ^= True
            prices = np.where(
                random.random(len(joining)) < channel.pro, PRICES["pro"], PRICES["basic"]
            )
            has_usage = random.random(len(joining)) < _SHARE_WITH_USAGE
            usage = has_usage * random.uniform(0, _MOST_USAGE, len(joining))
            add(
                "signup",
                len(joining),
                channel=name,
                user=joining * len(CHANNELS) + number,
                amount=(prices + usage).round(2),
            )
            add("cancel", len(leaving), user=leaving * len(CHANNELS) + number)
            raters = random.poisson(_RATERS * channel.subscribers)
            add(
                "rating",
                raters,
                channel=name,
                stars=1 + random.binomial(4, (self._stars(name, window) - 1) / 4, raters),
            )
        for variant, chance in CONVERSION.items():
            visitors = random.poisson(_VISITORS)
            add("checkout", visitors, variant=variant, paid=random.binomial(1, chance, visitors))
        return pa.concat_tables(parts).sort_by("time")

    def _status(self, name: str, windows: list[Window]) -> SimulationStatus:
        """Return a metric's true means in these windows, for its status."""

        def means(window: Window) -> dict[str, float]:
            number = int(window.start.timestamp() // WINDOW_SECONDS)
            return {
                channel_name: {
                    "revenue": channel.revenue,
                    "churn": channel.churn,
                    "ratings": self._stars(channel_name, number),
                }[name]
                for channel_name, channel in CHANNELS.items()
            }

        return {
            "note": (
                f"Simulated events, with known true means. Ratings from “{DIPPING}” dip every six "
                "minutes."
            ),
            "true_means": {rfc3339(w.start): means(w) for w in windows} or {"": CONVERSION},
        }
