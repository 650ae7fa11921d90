"""A Python client of the service. It retries requests safely, so that each event counts once."""

from __future__ import annotations

import os
import random
import time
import uuid
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any
from urllib.parse import quote, urlencode

import msgspec
import numpy as np

from streambound.errors import (
    InputError,
    StreamboundError,
    StreamboundWarning,
    bad,
    show,
    whole_number,
)
from streambound.metric import Metric
from streambound.results.html import ShownRows
from streambound.results.rows import Row, StatedRows
from streambound.system import http
from streambound.text.absent_fields import AbsentFields

_RETRIED = (408, 429, 500, 502, 503, 504)
_BATCH_BYTES = 4 << 20
_FIRST_WAIT = 0.25
_LONGEST_WAIT = 15.0
_LEFT_OUT = ("missing", "invalid", "late", "future")
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "all_proxy")
# How numpy, pandas, Polars and Arrow spell the type of a column of 32-bit floats, in lower case.
_FLOAT32 = ("float32", "float", "float[pyarrow]")


class Client:
    """Declares metrics in a running service, sends it events, and reads its intervals.

    It holds no connection and no events, so it is thread-safe and needs no closing. It connects
    directly, and ignores proxy settings such as ``HTTPS_PROXY``.

    Parameters
    ----------
    url
        Such as ``http://localhost:8000``.
    token
        The write token, or to read only, the read token.
    timeout
        The seconds that one try may take.
    retries
        How often to try again after a lost answer or a busy service. Waits double from 1/4 s.
    batch_size
        The most events in one request.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> Client("http://localhost:8000", token="not shown")
    <Client of http://localhost:8000>
    """

    def __init__(
        self,
        url: str,
        token: str | None = None,
        *,
        timeout: float = 60,
        retries: int = 8,
        batch_size: int = 10_000,
    ) -> None:
        if not http.is_address(url) or "?" in url or "#" in url:
            raise InputError(
                "url must be the service's address, such as http://localhost:8000; "
                "give a token as token"
            )
        if token is not None and not (
            isinstance(token, str) and token.isascii() and token.strip().isprintable()
        ):
            raise InputError("token must be text of printable ASCII characters")
        if not (isinstance(timeout, int | float) and 0 < timeout < 1e6):
            raise bad("timeout", timeout, "a number of seconds above 0")
        self._url = url.rstrip("/")
        self._timeout = timeout
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token.strip()}"
        self._retries = whole_number("retries", retries, 0)
        self._batch_size = whole_number("batch_size", batch_size, 1)

    def __repr__(self) -> str:
        return f"<Client of {self._url}>"

    def declare(
        self, name: str, metric: Metric | Mapping[str, Any] | None = None, **fields: Any
    ) -> Row:
        """Declare a metric, or change it in a way that its data can follow.

        Parameters
        ----------
        name
            Its name in the service.
        metric, **fields
            A `Metric`, or its fields.

        Returns
        -------
        The declaration as stored.

        Raises
        ------
        InputError
            If it cannot work, or the service refuses it.

        Examples
        --------
        >>> client.declare("ratings", key="plan", value="stars", values="1..5")  # doctest: +SKIP
        """
        if isinstance(metric, Metric):
            metric = metric.replace(**fields)
        else:
            metric = Metric(**{**(metric or {}), **fields})
        given = {name: value for name, value in metric if value is not None}
        return self._request("PUT", f"metrics/{quote(name, '')}", _encoded(given))

    def send(
        self,
        name: str | None = None,
        events: Any = None,
        *,
        feed: str | None = None,
        key: str | None = None,
    ) -> dict[str, Any]:
        """Count events, in as many batches as they need. When it returns, all are on disk.

        Parameters
        ----------
        name, feed
            The metric, or the feed, to send them to.
        events
            One dict, any iterable of dicts, a dict of columns, or a data frame.
        key
            Names this sending, so that after an error the same call can be made again, and what
            was counted the first time is not counted twice.

        Returns
        -------
        The tally of all batches; for a feed, one by the name of each metric. Events that were left
        out also give a `StreamboundWarning`, as does a field that a metric needs and no event has.

        Raises
        ------
        InputError
            If the service refuses a batch. The message says how many events went before it.
        StreamboundError
            If no try was answered. The last batch may have been counted: send again with the `key`
            that is the error's `value`.

        Examples
        --------
        >>> client.send("ratings", [{"plan": "pro", "stars": 5}])["events"]  # doctest: +SKIP
        1
        """
        if (name is None) == (feed is None) or events is None:
            raise InputError("give a metric's name and events, or events= and feed=")
        path = f"{'feeds' if feed else 'metrics'}/{quote(feed or name or '', '')}/events"
        key = key or uuid.uuid4().hex
        sent = 0
        tallies: dict[str, Counter[str]] = {}
        notes: dict[str, str] = {}
        absent: defaultdict[str, AbsentFields] = defaultdict(AbsentFields)
        guesses: dict[str, str] = {}
        for number, batch in enumerate(self._batches(events)):
            try:
                answer = self._request(
                    "POST", path, b"[%b]" % b",".join(batch), quote(f"{key}:{number}")
                )
            except StreamboundError as error:
                before = (
                    f"{sent:,} events before this batch were counted; to go on, send the same "
                    f"with key={key!r}"
                )
                raise type(error)(f"{error} ({before})", code=error.code, value=key) from None
            sent += len(batch)
            for metric_name, counted in answer.get("metrics", {name: answer}).items():
                tallies.setdefault(metric_name, Counter()).update(
                    {n: c for n, c in counted.items() if type(c) is int}
                )
                absent[metric_name].observe(counted)
                if any(counted.get(cause) for cause in _LEFT_OUT):
                    notes[metric_name] = " ".join(counted["notes"])
                elif about_times := [note for note in counted["notes"] if "time_format" in note]:
                    guesses[metric_name] = " ".join(about_times)
        for metric_name, text in notes.items():
            lost = sum(tallies[metric_name][cause] for cause in _LEFT_OUT)
            warnings.warn(
                f"{metric_name} left out {lost:,} of {sent:,} events. "
                f"In the last such batch: {text}",
                StreamboundWarning,
                stacklevel=2,
            )
        for metric_name, text in guesses.items():
            warnings.warn(f"{metric_name}: {text}", StreamboundWarning, stacklevel=2)
        for metric_name, fields in absent.items():
            # The warning above has the notes of a metric that left events out.
            for text in () if metric_name in notes else fields.warnings():
                warnings.warn(f"{metric_name}: {text}", StreamboundWarning, stacklevel=2)
        if feed:
            return {metric_name: dict(tally) for metric_name, tally in tallies.items()}
        return dict(tallies.get(name or "", {}))

    def bounds(self, name: str, **parameters: Any) -> StatedRows:
        """Return a metric's intervals, from every page.

        Parameters
        ----------
        name, **parameters
            The metric, and any parameters of its ``bounds`` route. Several keys go in a list.

        Returns
        -------
        A list of dicts. Its `guarantee` is their promise in words, and `notes` has any advice.

        Raises
        ------
        InputError
            If the service refuses the request.

        Examples
        --------
        >>> client.bounds("ratings", key="pro", confidence=0.9)[0]["low"]  # doctest: +SKIP
        1.2
        """
        return self._all_pages(f"metrics/{quote(name, '')}/bounds", parameters)

    def diff(self, name: str, baseline: Any = None, **parameters: Any) -> StatedRows:
        """Return a metric's differences or ratios, from every page.

        Parameters
        ----------
        name, baseline, **parameters
            The metric, and the parameters of its ``diff`` route, such as ``previous=True``.

        Returns
        -------
        As `bounds`. A split that the arms contradict, or a comparison that sampling makes much
        wider, also gives a `StreamboundWarning`.

        Raises
        ------
        InputError
            If the service refuses the request.

        Examples
        --------
        >>> client.diff("ratings", baseline="free")[0]["verdict"]  # doctest: +SKIP
        'higher'
        """
        return self._all_pages(
            f"metrics/{quote(name, '')}/diff", {"baseline": baseline, **parameters}
        )

    def _batches(self, events: Any) -> Iterator[list[bytes]]:
        """Encode each event as JSON, and group them into batches of limited count and size."""
        batch: list[bytes] = []
        size = 0
        for line in map(_encoded, _records(events)):
            if batch and (len(batch) == self._batch_size or size + len(line) > _BATCH_BYTES):
                yield batch
                batch = []
                size = 0
            batch.append(line)
            size += len(line) + 1
        if batch:
            yield batch

    def _all_pages(self, path: str, parameters: Mapping[str, Any]) -> StatedRows:
        """Fetch every page of a read, join their rows, and issue the service's warnings."""
        pairs = _query_pairs(parameters)
        pages = [self._request("GET", f"{path}?{urlencode(pairs)}")]
        while cursor := pages[-1]["next"]:
            pages.append(self._request("GET", f"{path}?{urlencode([*pairs, ('cursor', cursor)])}"))
        notes = dict.fromkeys(note for page in pages for note in page["notes"])
        for text in dict.fromkeys(text for page in pages for text in _warnings_of(page)):
            warnings.warn(text, StreamboundWarning, stacklevel=3)
        sentence = max((page["guarantee"] for page in pages), key=len)
        return ShownRows((row for page in pages for row in page["rows"]), sentence, notes)

    def _request(
        self, method: str, path: str, body: bytes | None = None, key: str | None = None
    ) -> Row:
        """Send one request and return its JSON answer, retrying with exponential backoff.

        `key` is the Idempotency-Key. Only a lost answer or a status in `_RETRIED` is retried.
        """
        headers = dict(self._headers)
        if key:
            headers["Idempotency-Key"] = key
        for attempt in range(self._retries + 1):
            wait = _FIRST_WAIT * 2 ** min(attempt, 10) * random.uniform(0.75, 1)
            try:
                answer = http.request(
                    method, f"{self._url}/v1/{path}", body, headers, self._timeout
                )
            except http.Untrusted as error:
                raise StreamboundError(
                    f"the certificate of {self._url} is not trusted ({error.reason}); check the "
                    "address, or name its authority's certificate in the variable SSL_CERT_FILE",
                    code="unreachable",
                ) from None
            except http.Unanswered as error:
                trouble = f"{error}{_proxy_hint()}"
            else:
                found = _decoded(answer.body)
                if answer.status // 100 == 2 and found:
                    return found
                trouble = found.get("message", f"it answered {answer.status}; check the address")
                if answer.status not in _RETRIED:
                    raise InputError(trouble, code=found.get("error"))
                wait = max(wait, answer.retry_after)
            if attempt < self._retries:
                time.sleep(min(wait, _LONGEST_WAIT))
        raise StreamboundError(
            f"{self._url} could not do this in {self._retries + 1} tries: {trouble}",
            code="unreachable",
        )


def _proxy_hint() -> str:
    """Return a hint if the environment names a proxy. Its address may hold a password."""
    for name, value in os.environ.items():
        if value and name.lower() in _PROXY_VARIABLES:
            return f"; {name} is set, but this client connects directly and uses no proxy"
    return ""


def _records(events: Any) -> Iterable[Any]:
    """Return the events one by one, whether given as a dict, dicts, columns or a data frame."""
    if isinstance(events, Mapping):
        columns = [
            not isinstance(v, str | bytes | Mapping) and isinstance(v, Iterable)
            for v in events.values()
        ]
        if not (columns and all(columns)):
            return [dict(events)]
        lengths = {len(column) for column in events.values()}
        if len(lengths) > 1:
            raise InputError(f"the columns must be of one length, not {show(sorted(lengths))}")
        values = (map(_as_printed, v) if _is_float32(v) else v for v in events.values())
        return (dict(zip(events, row, strict=True)) for row in zip(*values, strict=True))
    if hasattr(events, "columns"):
        return _frame_records(events)
    if isinstance(events, str | bytes) or not isinstance(events, Iterable):
        raise InputError(f"events must be dicts or a data frame, not {show(events)}")
    return events


def _frame_records(events: Any) -> Iterator[dict[str, Any]]:
    """Yield a data frame's rows, with its 32-bit floats as they print, in structs and lists too."""
    import narwhals as nw

    def narrowed(value: Any, kind: Any) -> Any:
        if isinstance(kind, nw.Struct) and isinstance(value, dict):
            return {each.name: narrowed(value.get(each.name), each.dtype) for each in kind.fields}
        if isinstance(kind, nw.List) and isinstance(value, list):
            return [narrowed(each, kind.inner) for each in value]
        return _as_printed(value) if kind == nw.Float32 else value

    frame = nw.from_native(events, eager_only=True)
    kinds = {name: kind for name, kind in frame.schema.items() if "Float32" in repr(kind)}
    for row in frame.iter_rows(named=True):
        for name, kind in kinds.items():
            row[name] = narrowed(row[name], kind)
        yield row


def _is_float32(data: Any) -> bool:
    """Return whether a column or a scalar holds 32-bit floats."""
    return str(getattr(data, "dtype", getattr(data, "type", None))).lower() in _FLOAT32


def _as_printed(value: Any) -> Any:
    """Return a 32-bit float as the decimal that it prints as: 9.99, and not 9.98999977."""
    value = value.as_py() if hasattr(value, "as_py") else value
    return float(str(np.float32(value))) if isinstance(value, float | np.floating) else value


def _json_value(value: Any) -> Any:
    """Convert a scalar of numpy, pandas or Arrow to a value that JSON can hold."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if type(value).__name__ == "datetime64":
        return None if str(value) == "NaT" else str(value)
    if not isinstance(value, Iterable) and _is_float32(value):
        return _as_printed(value)
    for method in ("isoformat", "item", "as_py"):
        if hasattr(value, method):
            return getattr(value, method)()
    raise InputError(f"cannot send {show(value)}; give text, a number or a time")


_encoded = msgspec.json.Encoder(enc_hook=_json_value).encode


def _decoded(body: bytes) -> Row:
    """Parse a JSON object. Any other body gives an empty dict."""
    try:
        return msgspec.json.decode(body, type=dict)
    except (msgspec.DecodeError, UnicodeError):
        return {}


def _warnings_of(page: Row) -> list[str]:
    """Return the warnings of one page of results.

    An older service sends no `warnings` field, but marks the rows that contradict the planned
    split. The page's notes are then the warning.
    """
    if "warnings" not in page and any(row.get("split_broken") for row in page["rows"]):
        return [" ".join(page["notes"])]
    return list(page.get("warnings", ()))


def _query_pairs(parameters: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the names and values of a query string, leaving out those that are None.

    A list of keys repeats the parameter, and a list of statistics is joined by commas.
    """
    pairs = []
    for name, given in parameters.items():
        values = given if name == "key" and isinstance(given, list) else [given]
        for value in values:
            if value is None:
                continue
            text = _parameter(value)
            if name == "stat" and text.startswith("["):
                text = ",".join(given)
            pairs.append((name, text))
    return pairs


def _parameter(value: Any) -> str:
    """Return a value as the text of a query parameter."""
    if isinstance(value, datetime):
        return value.isoformat()
    return value if isinstance(value, str) else _encoded(value).decode()
