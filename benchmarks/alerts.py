"""How many panes of 100 ratings an alert takes to find a fall: on time, and with late events."""

import numpy as np
from scipy import optimize, special

import streambound as sb
from streambound.monitor import engine_of

STARS, SHARES, KEYS = np.arange(1, 6), np.array([0.06, 0.11, 0.27, 0.34, 0.22]), 200


def with_mean(mean):
    """The distribution of stars nearest to SHARES that has this mean."""

    def tilted(t):
        return special.softmax(np.log(SHARES) + t * STARS)

    return tilted(optimize.brentq(lambda t: tilted(t) @ STARS - mean, -5, 5))


class LateTraffic:
    """Hourly panes of many keys, in which a `share` of the events comes up to six hours late."""

    def __init__(self, keys, share, each=100, rule=None, seed=0):
        self._keys, self._share, self._each = keys, share, each
        # The values come from a stream of their own, so they are the same for every share.
        self._values, self._delays = np.random.default_rng(seed).spawn(2)
        self._start = self._now = 1_800_000_000
        fields = {"key": "k", "value": "v", "values": "1..5", "size": "exact", "time": "t"}
        alerts = [{"below": 3.5, **(rule or {})}]
        metric = sb.Metric(**fields, window="1h", on_late="count", alerts=alerts)
        self._monitor = sb.Monitor(metric, clock=lambda: self._now)
        self._unsent = np.zeros((4, 0))
        # The hour in which each key first fired.
        self.fired = {}
        engine_of(self._monitor).alerts.listeners.append(
            lambda change, _: self.fired.setdefault(change.key, (self._now - self._start) / 3600)
        )

    def hour(self, mean):
        """Send the events that arrive in one more hour, ten minutes at a time."""
        n = self._keys * self._each
        times = self._now + 3600 * self._values.random(n)
        delays = 6 * 3600 * self._delays.random(n) * (self._delays.random(n) < self._share)
        stars = self._values.choice(STARS, n, p=with_mean(mean))
        made = [np.arange(n) % self._keys, stars, times, times + delays]
        self._unsent = np.hstack([self._unsent, made])
        for _ in range(6):
            self._now += 600
            has_come = self._unsent[3] < self._now
            keys, stars, times, _ = self._unsent[:, has_come].astype(int)
            self._unsent = self._unsent[:, ~has_come]
            self._monitor.add({"k": keys, "v": stars, "t": times})
            self._monitor.advance()

    def hours_to_fire(self, mean, healthy):
        """Return for each key how long after a fall it fired."""
        for _ in range(healthy):
            self.hour(3.55)
        while len(self.fired) < self._keys:
            self.hour(mean)
        return np.array(list(self.fired.values())) - healthy


def with_late_events():
    shares = 0, 0.01, 0.1
    print("\n| the mean falls to | " + " | ".join(f"{share:.0%} late" for share in shares) + " |")
    for mean in 3.35, 3.0, 2.0:
        hours = (LateTraffic(KEYS, share).hours_to_fire(mean, 48).mean() for share in shares)
        print(f"| {mean:.2f} | " + " | ".join(f"{each:.1f}" for each in hours) + " |")
    print("\n| late | keys of 4,000 on the threshold that fire in a horizon, where 200 may |")
    for share in *shares, 0.9:
        traffic = LateTraffic(4000, share, each=20, rule={"horizon": "100h"})
        for _ in range(100):
            traffic.hour(3.5)
        print(f"| {share:.0%} | {len(traffic.fired)} |")


def main():
    random, hours = np.random.default_rng(0), 0
    metric = sb.Metric(
        key="k", value="v", values="1..5", count="n", size="exact", window="1h", alerts="below=3.5"
    )

    def feed(monitor, shares):
        nonlocal hours
        counts = random.multinomial(100, shares, KEYS).ravel()
        monitor.add({"k": np.arange(KEYS).repeat(5), "v": np.tile(STARS, KEYS), "n": counts})
        hours += 1
        monitor.advance()

    healthy = sb.Monitor(metric, clock=lambda: 3600 * hours)
    for _ in range(2000):
        feed(healthy, SHARES)
    print("| the mean falls to | median hours to fire |\n|--:|--:|")
    for mean in (3.48, 3.45, 3.35, 3.0):
        hours, shares = 2000, with_mean(mean)
        monitor = sb.Monitor.from_bytes(healthy.to_bytes(), clock=lambda: 3600 * hours)  # noqa: B023
        while 2 * sum(row["firing"] for row in monitor.alerts()) < KEYS:
            feed(monitor, shares)
        print(f"| {mean:.2f} | {hours - 2000} |")


if __name__ == "__main__":
    main()
    with_late_events()
