"""The TOML file: ``[metrics.NAME]``, ``[kafka.NAME]``, ``[webhooks.NAME]`` and ``[service]``."""

from __future__ import annotations

import codecs
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from streambound.errors import InputError, aside, show

Tables = dict[str, dict[str, Any]]


def read_metric_tables(path: str | PathLike[str], *, required: bool = True) -> Tables:
    """Return the metrics by name. If one is `required`, a file with none is an error."""
    tables = _read(path)["metrics"]
    if required and not tables:
        raise InputError(_no_metric(path))
    return tables


def read_kafka_tables(path: str | PathLike[str]) -> Tables:
    """By the name of a metric, or of a feed."""
    metrics, tables = (document := _read(path))["metrics"], document["kafka"]
    feeds = {str(table["feed"]) for table in metrics.values() if "feed" in table}
    for name in tables.keys() - metrics.keys() - feeds:
        raise InputError(
            f"{path}: [kafka] names {show(name)}, which is no metric of this file, nor a feed"
        )
    return tables


def read_webhook_tables(path: str | PathLike[str]) -> Tables:
    return _read(path)["webhooks"]


def read_service_table(path: str | PathLike[str]) -> dict[str, Any]:
    return _read(path)["service"]


def metrics_fed_by(path: str | PathLike[str], name: str) -> list[str]:
    """Those that ``[kafka.NAME]`` counts for: the feed's, and any metric of that very name."""
    return [
        own for own, table in read_metric_tables(path).items() if name in (own, table.get("feed"))
    ]


def _no_metric(path: str | PathLike[str]) -> str:
    return f"{path} declares no metric; start one with a line like [metrics.revenue]"


def _read(path: str | PathLike[str]) -> dict[str, Tables]:
    try:
        raw = Path(path).read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        document = tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8, which TOML requires; save it as that") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    found = {name: document.pop(name, {}) for name in ("metrics", "kafka", "webhooks")}
    service = document.pop("service", {})
    if "public_url" in document or not isinstance(service, dict):
        raise InputError(f"{path}: put public_url under the heading [service]")
    if document:
        raise InputError(
            f"{path}: unknown entry {show(next(iter(document)))}; "
            "put every setting under a heading such as [metrics.revenue]"
        )
    faults = {
        "metrics": _no_metric(path),
        "kafka": f"{path}: name the metric that a topic feeds, as in [kafka.revenue]",
        "webhooks": f"{path}: give each webhook a name, as in [webhooks.oncall]",
    }
    for name, tables in found.items():
        nested = isinstance(tables, dict) and all(type(table) is dict for table in tables.values())
        if not nested:
            raise InputError(faults[name])
    return found | {"service": service}


def pick_metric(tables: Tables, name: str | None, path: str | PathLike[str]) -> str:
    if name is None and len(tables) == 1:
        return next(iter(tables))
    if name is None or name not in tables:
        problem = "several metrics" if name is None else f"no metric {show(name)}"
        raise InputError(
            f"{path} declares {problem}; name one{aside('metric')} of "
            f"{', '.join(map(show, tables))}"
        )
    return name
