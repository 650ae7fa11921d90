"""What privacy costs in width: mean width over that of Gaffke's interval with no noise."""

import math

import numpy as np

from streambound.bounds import Rule
from streambound.bounds.compute import intervals
from streambound.bounds.noisy.intervals import noisy_intervals
from streambound.support import Support

SHAPES = {
    "five stars": ("1..5", [0.06, 0.11, 0.27, 0.34, 0.22]),
    "revenue, 95% zero": ("0,5,10,25,100", [0.95, 0.02, 0.015, 0.01, 0.005]),
    "counts, 0 to 20": ("0..20", [0.7**count for count in range(21)]),
}
RUNS = 200


def main():
    random = np.random.default_rng(0)
    print("| data | n | epsilon | values, nest | values, gaffke | people, nest | people, gaffke |")
    for name, (values, weights) in SHAPES.items():
        support, chances = Support.of(values), np.array(weights) / sum(weights)
        for n, epsilon in ((100, 1), (1000, 1), (10_000, 1), (1000, 0.1)):
            counts, cells = random.multinomial(n, chances, RUNS), []
            plain = np.diff(intervals(counts, support, Rule("gaffke")), axis=0).mean()
            for secret, scale in ((False, 2 / epsilon), (True, 1 / epsilon)):
                up, down = random.geometric(-math.expm1(-1 / scale), (2, *counts.shape))
                for rule in map(Rule, ("nest", "gaffke")):
                    ends = noisy_intervals(
                        counts + up - down, n, scale, support, rule, secret_n=secret
                    )
                    cells.append(f"{np.diff(ends, axis=0).mean() / plain:.2f}")
            print(f"| {name} | {n:,} | {epsilon} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
