"""The TOML file that declares metrics, as ``[metrics.NAME]``, and their ``[kafka.NAME]``."""

from __future__ import annotations

import codecs
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from streambound.errors import InputError, aside, show

Tables = dict[str, dict[str, Any]]


def read_metric_tables(path: str | PathLike[str]) -> Tables:
    return _read(path)[0]


def read_kafka_tables(path: str | PathLike[str]) -> Tables:
    metrics, tables = _read(path)
    if not (isinstance(tables, dict) and all(type(table) is dict for table in tables.values())):
        raise InputError(f"{path}: name the metric that a topic feeds, as in [kafka.revenue]")
    for name in tables.keys() - metrics.keys():
        raise InputError(f"{path}: [kafka] names {show(name)}, which is no metric of this file")
    return tables


def _read(path: str | PathLike[str]) -> tuple[Tables, Any]:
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
    tables, kafka = document.pop("metrics", None), document.pop("kafka", {})
    if document:
        raise InputError(
            f"{path}: unknown entry {show(next(iter(document)))}; "
            "put every setting under a heading such as [metrics.revenue]"
        )
    if not (tables and isinstance(tables, dict) and all(type(t) is dict for t in tables.values())):
        raise InputError(f"{path} declares no metric; start one with a line like [metrics.revenue]")
    return tables, kafka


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
