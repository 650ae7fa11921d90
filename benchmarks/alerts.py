"""How many panes of 100 ratings an alert takes to find a fall, after 2,000 healthy ones."""

import numpy as np
from scipy import optimize, special

import streambound as sb

STARS, SHARES, KEYS = np.arange(1, 6), np.array([0.06, 0.11, 0.27, 0.34, 0.22]), 200


def with_mean(mean):
    """The distribution of stars nearest to SHARES that has this mean."""

    def tilted(t):
        return special.softmax(np.log(SHARES) + t * STARS)

    return tilted(optimize.brentq(lambda t: tilted(t) @ STARS - mean, -5, 5))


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
