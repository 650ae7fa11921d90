"""Two neighbours: the events of a crowd, and the same with one more person's."""

import math

import numpy as np

DAY = 86_400
START = 1_704_067_200  # 2024-01-01
PEOPLE = {
    "key": ["country"],
    "unit": "user",
    "aggregate": "max",
    "value": "stars",
    "values": "1..5",
    "time": "at",
    "window": "1d",
    "epsilon": 1,
    "privacy": "person",
}
KINDS = {"public": {"public_keys": ["de", "fr", "is"]}, "selected": {"privacy_delta": 1e-6}}


def crowd(days=(0, 1), people=200):
    return [
        {"country": ("de", "fr")[user % 2], "user": user, "stars": 1 + user % 5, "at": at}
        for at in (START + DAY * day + 600 for day in days)
        for user in range(people)
    ]


def loner(day=2):
    """Alone in a key and in a window, with a late event and one with no value."""
    own = {"country": "nauru", "user": "x", "stars": 5, "at": START + DAY * day + 9000}
    return [
        own,
        own,
        own | {"stars": None},
        own | {"at": START + 50},
        own | {"at": START - 9 * DAY},
    ]


def noise_law(scale, terms, reach=40):
    """The sums of so many discrete Laplace terms, and their chances."""
    edge, ratio, law = int(reach * scale) + 1, math.exp(-1 / scale), np.ones(1)
    step = (1 - ratio) / (1 + ratio) * ratio ** np.abs(np.arange(-edge, edge + 1))
    for _ in range(terms):
        law = np.convolve(law, step)
    return np.arange(-edge * terms, edge * terms + 1), law
