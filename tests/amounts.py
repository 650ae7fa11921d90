"""Samples of amounts, and their intervals without any cells, for the tests of ranges."""

import numpy as np

import streambound as sb


def revenue(random, count, buyers=0.1):
    spent = random.lognormal(np.log(30), 1, count).round(2).clip(0, 500)
    return spent * (random.random(count) < buyers)


def awkward(random, low, high, count):
    """A lopsided sample, with many values on an end, close to one, or equal to each other."""
    shape = random.integers(5)
    shares = random.beta(*10 ** random.uniform(-1.3, 1, 2), count)
    if shape == 1:
        shares = shares / 1000
        shares[0] = random.random()
    elif shape == 2:
        shares[random.random(count) < 0.8] = random.choice([0, 1, random.random()])
    elif shape == 3:
        shares = random.random() * (1 - shares / 1000)
    shares = 1 - shares if random.random() < 0.5 else shares
    return (low + (high - low) * shares).clip(low, high)


def unrounded(low, high, *samples):
    """Each sample's counts of all the distinct values, and then those values."""
    values = np.unique(np.concatenate([[low, high], *samples]))
    counts = (np.bincount(values.searchsorted(each), minlength=len(values)) for each in samples)
    return *counts, values


def monitor_of(low, high, *samples, **fields):
    """A monitor in which each sample has its position as its key."""
    monitor = sb.Monitor(sb.Metric(key="k", value="v", range=[low, high], **fields))
    keys = np.arange(len(samples)).repeat([len(each) for each in samples])
    monitor.add({"k": keys, "v": np.concatenate(samples)})
    return monitor
