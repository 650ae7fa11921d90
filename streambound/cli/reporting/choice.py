"""Works out which metrics a report is of, as the flags that `bounds` would take for each."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from streambound.cli.flags import FlagValues
from streambound.cli.input.rereadable import Rereadable
from streambound.cli.input.settings import has_values
from streambound.cli.input.suggest import PRIVATE_VALUES_REQUIRED
from streambound.cli.profile import true_or_false_columns
from streambound.errors import InputError
from streambound.fields import DEFAULT_DELTA
from streambound.metric import Metric
from streambound.metric.config import pick_metric, read_metric_tables
from streambound.monitor import policy_of
from streambound.sampling.aggregates import AGGREGATES
from streambound.text.normalize import with_delta


class Choice(NamedTuple):
    """The metrics of one report.

    Attributes
    ----------
    flags
        Those of each metric, by its name.
    offers
        Lines on what else could be reported, and on how the columns were chosen.
    warnings
        Those that hold for every metric.
    shared_delta
        The delta that several metrics have divided among them, so that all hold together.
    """

    flags: dict[str, FlagValues]
    offers: list[str]
    warnings: list[str]
    shared_delta: float | None = None


def names_a_metric(flags: FlagValues) -> bool:
    """Return whether the flags say enough for there to be something to report."""
    return has_values(flags) or any(name in flags for name in ("key", "value", "aggregate"))


def choose_metrics(files: Rereadable, flags: FlagValues) -> Choice:
    """Return the configuration file's metrics, or the one that is named, or those of a key."""
    if flags.get("size", "exact") != "exact":
        raise InputError("a report counts everything; leave --size out, or use streambound bounds")
    if "," in flags.get("method", ""):
        raise InputError("a report takes one --method: the best of several has no guarantee")
    # A file's alerts are for `streambound alerts` to replay.
    flags = with_delta(flags) | {"size": "exact", "alerts": None}
    offers: list[str] = []
    aggregate = AGGREGATES.get(flags.get("aggregate", "max"))
    if "config" in flags:
        by_name = _configured(files, flags)
    elif has_values(flags) or "value" in flags or not (aggregate and aggregate.reads_value):
        name = flags.get("value") or flags.get("successes") or flags.get("aggregate", "count")
        by_name = {name: flags}
    else:
        by_name, offers = _true_or_false(files, flags)
    warnings = [line for line in offers if line.startswith("warning")]
    offers = [line for line in offers if line not in warnings]
    if "title" in flags and len(by_name) > 1:
        for name, own in by_name.items():
            own["title"] = f"{flags['title']}: {name}"[:100]
    if not flags.get("simultaneous") or len(by_name) == 1:
        return Choice(by_name, offers, warnings)
    delta = min(map(_delta_of, by_name.values()))
    shares = {name: own | {"delta": delta / len(by_name)} for name, own in by_name.items()}
    return Choice(shares, offers, warnings, delta)


def _configured(files: Rereadable, flags: FlagValues) -> dict[str, FlagValues]:
    files.copy_pipes([str(flags["config"])])
    config = Path(files.path_of(str(flags["config"])))
    tables = read_metric_tables(config)
    names = [pick_metric(tables, flags["metric"], config)] if "metric" in flags else list(tables)
    by_name = {name: flags | {"config": config, "metric": name} for name in names}
    if "where" in flags:
        # To replace a metric's own conditions would change what its name and title stand for.
        for name, own in by_name.items():
            own["where"] = [*(Metric.from_toml(config, name).where or ()), *flags["where"]]
    return by_name


def _true_or_false(files: Rereadable, flags: FlagValues) -> tuple[dict[str, FlagValues], list[str]]:
    if policy_of(flags).noisy:
        raise InputError(PRIVATE_VALUES_REQUIRED)
    columns, offers = true_or_false_columns(files, flags)
    if not columns:
        advice = offers or ["streambound report FILE shows what the columns hold."]
        raise InputError("\n".join(["no column holds true or false; name a --value.", *advice]))
    # A subscriber counts as true if any of their events is.
    defaults = {"aggregate": "max"} if "unit" in flags else {}
    for name, own in columns.items():
        if own["value"] != name:  # The column is given by its position, which says nothing.
            own["title"] = name[:100]
    return {name: defaults | own | flags for name, own in columns.items()}, offers


def _delta_of(flags: FlagValues) -> float:
    if "config" in flags and "delta" not in flags:
        return Metric.from_toml(flags["config"], flags["metric"]).delta
    return float(flags.get("delta", DEFAULT_DELTA))
