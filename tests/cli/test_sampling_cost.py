"""What sampling is said to cost, against the widths of the same events counted exactly."""

import re
from pathlib import Path

import numpy as np
import pytest

STARS = np.repeat([1, 2, 3, 4, 5], [6000, 11_000, 27_000, 34_000, 22_000])
CASES = {
    "ratings": (STARS, "--values 1..5"),
    "gaffke": (STARS, "--values 1..5 --method gaffke"),
    "one side": (STARS, "--values 1..5 --side upper"),
    "rare conversions": (np.arange(200_000) < 74, "--values 0,1"),
    "narrow bins": (STARS, "--bins 0..6:0.05"),
    "wide bins": (STARS, "--bins 0,3,6"),
    "barely sampled": (STARS[::50], "--values 1..5"),
    "private": (STARS, "--values 1..5 --epsilon 1"),
    "subscribers": (STARS, "--values 1..5 --unit u --aggregate max"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_factor_is_near_the_true_one(run, name, seeded_noise):
    values, flags = CASES[name]
    Path("v.csv").write_text(
        "u,v\n" + "".join(f"{u},{v:d}\n" for u, v in enumerate(values.tolist()))
    )
    command = f"bounds v.csv --value v {flags} --format jsonl {'--seed 1' * (name != 'private')}"
    sampled, exact = run(command), run(f"{command} --size exact")
    wide, narrow = (
        row["high"] - row["mean" if name == "one side" else "low"]
        for (row,) in (sampled.rows, exact.rows)
    )
    said = [float(factor) for factor in re.findall(r"about ([\d.]+) times", sampled.err)]
    assert said == ([pytest.approx(wide / narrow, rel=0.25)] if wide >= 2 * narrow else [])
    assert "Sampling" not in exact.err


def test_a_sample_of_the_stream_gives_up_the_exact_mean(run):
    Path("v.csv").write_text("v\n" + "1\n0\n" * 600)
    said = run("bounds v.csv --value v --values 0,1 --target stream").err
    assert "what would be an exact mean: it rests on 1,024 of 1,200" in said
