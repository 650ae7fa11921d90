"""The public `Monitor`: the library's interface to an engine."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streambound.bounds import inversion_cache_info
from streambound.errors import EventError, InputError, StreamboundWarning, as_fields, show
from streambound.metric import Metric
from streambound.metric.labels import labels_of
from streambound.monitor.diff import NOT_GIVEN, Baseline, DiffRows, differences
from streambound.monitor.digest import Digest
from streambound.monitor.engine import Engine
from streambound.monitor.panes.window_index import WindowChoice
from streambound.monitor.windowing.clock import Clock
from streambound.query import Bound, CacheInfo, Options
from streambound.results.description import describe
from streambound.results.html import ROWS_SHOWN, html_result
from streambound.state.merge_checks import check_distinct
from streambound.windows import Window

_MOST_WARNINGS = 100
_Monitor = TypeVar("_Monitor", bound="Monitor")


class Monitor:
    """Takes batches of events for a `Metric`, and bounds the mean of each key and window.

    Each interval misses with chance at most the metric's `delta`, at any sample size, and
    `guarantee` says so in words. A monitor is not thread-safe, reads included, except that
    `prepare` may run beside other calls.

    Parameters
    ----------
    metric
        What to measure.
    live
        Close windows as time passes, count later events as late, and drop old windows.
        Otherwise input may come in any order and nothing is dropped. By default a monitor is
        live if its metric sets `lateness`, `retention` or `alerts`, or has windows but no `time`.
    clock
        Gives the present as epoch seconds.

    Raises
    ------
    InputError
        If the metric has windows and no `time`, and `live` is false.
    MissingExtraError
        If the metric is private, and OpenDP is not installed.

    Examples
    --------
    >>> monitor = Monitor(Metric(key="plan", value="stars", values="1..5", target="stream"))
    >>> monitor.add({"plan": ["pro", "pro", "free"], "stars": [5, 4, 2]})
    >>> monitor.get("pro").mean
    4.5
    """

    def __init__(
        self, metric: Metric, *, live: bool | None = None, clock: Clock = time.time
    ) -> None:
        if not isinstance(metric, Metric):
            raise InputError(f"a Monitor takes a Metric, not {show(metric)}")
        self._engine = Engine(metric, live=live, clock=clock)
        self._warned: set[str] = set()

    @property
    def metric(self) -> Metric:
        """What is measured."""
        return self._engine.metric

    @property
    def live(self) -> bool:
        """Whether windows close as time passes."""
        return self._engine.live

    def __repr__(self) -> str:
        return f"<Monitor of {self.metric.value or self.metric.unit!r} by {self.metric.key}>"

    def _repr_html_(self) -> str:
        reading = self._engine.read(None, "latest")
        views, rows = list(reading.views()), []
        for view in views:
            shown = view.find(None)[: max(1, ROWS_SHOWN // len(views))]
            rows += reading.block(view, shown, reading.estimates(view, shown)).rows()
        statement = reading.statement()
        description = describe(rows, labels_of(self.metric), statement, as_fields)
        notes = ["Only the latest window is shown."] if rows and self.metric.window else []
        total = sum(view.length for view in views)
        return html_result(rows, total, description, as_fields(statement.full), notes)

    def add(self, events: Any, *, source: str = "") -> None:
        """Add a batch: all of it, or none.

        Parameters
        ----------
        events
            A pandas, polars or Arrow table, a dict of columns, a list of dicts or one dict.
            A column's name may differ from the metric's in letter case and spacing.
        source
            The partition that the batch came from, for `hold`.

        Raises
        ------
        EventError
            If an event is not allowed, and the metric does not skip such events.
        InputError
            If a column is absent, or a limit would be passed.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5"))
        >>> monitor.add([{"stars": 5}, {"stars": 3}])
        >>> monitor.get().n
        2
        """
        digest = self._engine.prepare(events, source=source)
        self._engine.add_and_expire(digest)
        self._warn_once(digest.notes)

    def enrol(self, subscribers: Any, *, period: tuple[Any, Any] | None = None) -> None:
        """Count these subscribers as 0 in every open and later window where they have no event.

        That includes windows before they signed up.

        Parameters
        ----------
        subscribers
            A batch as for `add`. It needs the `key` and `unit` columns. The metric's `where`
            applies to any others that it has, except those that describe an event.
        period
            The start and end of the time that the events cover: each window in it gets rows.
            Without it, those from the first event to the last do, or to a live stream's present.

        Raises
        ------
        InputError
            If the metric has no `unit` or no value 0, or the period cannot be used.

        Examples
        --------
        >>> monitor = Monitor(Metric(unit="user", values="0..20", cap=True))
        >>> monitor.add({"user": ["u1", "u1"]})
        >>> monitor.enrol({"user": ["u1", "u2", "u3", "u4"]})
        >>> monitor.get().mean
        0.5
        """
        digest = self.admit(self.prepare(subscribers, enrol=True))
        if period is not None:
            self._engine.declare_period(period, sum(len(part.keys) for part in digest.parts))
        self.apply(digest)
        self._warn_once(digest.notes)

    def prepare(
        self,
        events: Any,
        *,
        source: str = "",
        enrol: bool = False,
        rejected: list[EventError] | None = None,
    ) -> Digest:
        """The first of the three steps of `add`: check a batch, and reduce it. Nothing changes.

        Parameters
        ----------
        events, source
            As in `add`.
        enrol
            The batch is of subscribers, as in `enrol`.
        rejected
            If given, events that are not allowed are skipped, and listed here.

        Returns
        -------
        The batch as counts or hashed ids, for `admit`.

        Raises
        ------
        InputError
            As in `add`.

        Examples
        --------
        >>> monitor, rejected = Monitor(Metric(value="stars", values="1..5")), []
        >>> digest = monitor.prepare({"stars": [5, 9]}, rejected=rejected)
        >>> rejected[0].position
        1
        """
        return self._engine.prepare(events, source=source, enrol=enrol, rejected=rejected)

    def admit(self, digest: Digest) -> Digest:
        """The second step of `add`: set late events aside, and check the limits.

        Parameters
        ----------
        digest
            What `prepare` gave.

        Returns
        -------
        What `apply` will count, which is the thing to log.

        Raises
        ------
        LimitError
            If the batch would pass `max_keys`.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5"))
        >>> logged = monitor.admit(monitor.prepare({"stars": 5})).to_bytes()
        """
        return self._engine.admit(digest)

    def apply(self, digest: Digest) -> dict[str, int]:
        """The last step of `add`, which cannot fail if it follows `admit`.

        Parameters
        ----------
        digest
            What `admit` gave.

        Returns
        -------
        The batch's own `tally`.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5"))
        >>> monitor.apply(monitor.admit(monitor.prepare({"stars": [5, None]})))["missing"]
        1
        """
        return self._engine.apply(digest)

    def hold(self, sources: Iterable[str]) -> None:
        """Name the sources that have a backlog: no window closes until they have passed it.

        Parameters
        ----------
        sources
            Names as given to `add`. They replace those held before.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="v", values="0,1", time="t", window="1m"), live=True)
        >>> monitor.hold(["slow"])
        >>> monitor.add({"v": [1] * 4, "t": [0, 600, 601, 602]}, source="quick")
        >>> monitor.advance()
        []
        """
        self._engine.hold(sources)

    def advance(self, store: Callable[[bytes], object] | None = None) -> list[Window]:
        """Follow the clock: close windows, release a private metric's, and drop the oldest.

        Parameters
        ----------
        store
            Is given the new snapshot before any read can show a release. If it raises, the
            windows stay unreleased.

        Returns
        -------
        The windows that have closed since the last call, and with ``on_late="count"`` those that
        were amended. None of them is dropped in this one.

        Examples
        --------
        >>> now = 0
        >>> monitor = Monitor(Metric(value="v", values="0,1", window="1m"), clock=lambda: now)
        >>> monitor.add({"v": 1})
        >>> now = 60
        >>> [monitor.get(window=window).n for window in monitor.advance()]
        [1]
        """
        self._engine.save_releases_with(store and (lambda: store(self.to_bytes())))
        return self._engine.advance()

    def alerts(self) -> list[dict[str, Any]]:
        """Where each of the metric's `alerts` stands for each key.

        `advance` keeps them up to date, or for a monitor that is not live, `finish`.

        Returns
        -------
        A dict for each rule and key, those that fire first. It has the rule's name as `alert`, the
        `key`, whether it is `firing`, and `since` when it has or has not; None if it never has.

        Examples
        --------
        >>> now = 0
        >>> metric = Metric(value="stars", values="1..5", window="1h", alerts="below=3.5")
        >>> monitor = Monitor(metric, clock=lambda: now)
        >>> monitor.add({"stars": [2, 3, 4] * 100})
        >>> now = 3600
        >>> _ = monitor.advance()
        >>> monitor.alerts()
        [{'alert': 'below 3.5', 'key': {}, 'firing': True, 'since': '1970-01-01T01:00:00Z'}]
        """
        self._warn_once(self._engine.alerts.warnings())
        rows = self._engine.alerts.rows()
        return [{name: row[name] for name in row if name != "backfill"} for row in rows]

    def finish(
        self,
        store: Callable[[bytes], object] | None = None,
        *,
        period: tuple[Any, Any] | None = None,
        hold_open: bool = False,
    ) -> None:
        """Say that input has ended: a private metric releases all that it holds.

        Parameters
        ----------
        store
            As in `advance`. With it, a last window that looks unfinished is warned of first.
        period
            As in `enrol`. No window inside it is `partial`. With ``privacy="person"``, these are
            the windows to release.
        hold_open
            Leave the last window unreleased, for more input. With ``privacy="person"``, that is
            any window that the period does not cover to its end.

        Raises
        ------
        InputError
            If people are hidden, and neither `period` nor `privacy_delta` settles the windows.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="v", values="0,1", epsilon=1))
        >>> monitor.add({"v": [0, 1] * 50})
        >>> monitor.get().n
        0
        >>> monitor.finish()
        >>> monitor.get().n
        100
        """
        if period is not None:
            self._engine.declare_period(period)
        publisher = self._engine.publisher
        publisher.check_finish(hold_open=hold_open)
        if store:
            self._warn_once(publisher.before_finish(hold_open=hold_open))
        self._engine.save_releases_with(store and (lambda: store(self.to_bytes())))
        self._engine.finish(hold_open=hold_open)

    def get(
        self,
        key: Any = None,
        *,
        window: WindowChoice = "latest",
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> Bound:
        """One key's row of ``table(window=window)``.

        Parameters
        ----------
        key
            A value, or for several key columns a tuple or a dict. It is compared as text.
        window, simultaneous, **options
            As in `table`, but of one window.

        Returns
        -------
        The key's `Bound`. An unseen key gets the whole support.

        Raises
        ------
        InputError
            If the key, the window or an option does not suit the metric.

        Examples
        --------
        >>> monitor = Monitor(Metric(key="plan", value="stars", values="1..5"))
        >>> monitor.add({"plan": ["pro"] * 40, "stars": [4, 5] * 20})
        >>> round(monitor.get("pro", method="gaffke").low, 2)
        4.16
        """
        return self._engine.read(options, window or "latest", simultaneous).bound(key)

    def counts(
        self, key: Any = None, target: str | None = None, *, window: WindowChoice = "latest"
    ) -> NDArray[np.int64]:
        """The counts behind one key's interval. A private metric's are the noisy ones.

        Parameters
        ----------
        key, window
            As in `get`.
        target
            ``"process"`` or ``"stream"``, in place of the metric's.

        Returns
        -------
        A count for each category, by ascending value.

        Raises
        ------
        InputError
            As in `get`.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5"))
        >>> monitor.add({"stars": [5, 5, 2]})
        >>> monitor.counts().tolist()
        [0, 1, 0, 0, 2]
        """
        reading = self._engine.read({"target": target}, window or "latest")
        return reading.counts(reading.stored_key(key), reading.views())

    def table(
        self,
        *,
        window: WindowChoice = None,
        keys: Iterable[Any] | None = None,
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> pa.Table:
        """A row for each window and key.

        Parameters
        ----------
        window
            Only this one: a `Window`, its start or ``"latest"``; or only a list of windows.
        keys
            Only these, each as in `get`.
        simultaneous
            Divide `delta` among all keys of the windows read, whatever `keys` picks from them.
        **options
            `method`, `delta` or `confidence`, `side`, `target`, `clusters`, `failures` or `stat`,
            in place of the metric's.

        Returns
        -------
        An Arrow table with the fields of a `Bound`, in which ``key`` is a struct by column.
        Windows add ``window_start`` and ``window_end``, and a private metric ``epsilon``.

        Raises
        ------
        InputError
            If a key, the window or an option does not suit the metric.

        Examples
        --------
        >>> monitor = Monitor(Metric(key="plan", value="stars", values="1..5"))
        >>> monitor.add({"plan": ["pro", "free"], "stars": [5, 2]})
        >>> monitor.table(simultaneous=True)["delta"].to_pylist()
        [0.025, 0.025]
        """
        reading = self._engine.read(options, window, simultaneous)
        table = reading.table(keys)
        self._warn_of_cautions(reading.notes)
        return table

    def rows(
        self,
        *,
        window: WindowChoice = None,
        keys: Iterable[Any] | None = None,
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> list[dict[str, Any]]:
        """`table` as the command line and the service give it.

        Parameters
        ----------
        window, keys, simultaneous, **options
            As in `table`.

        Returns
        -------
        A dict for each row, ready for JSON, with times in RFC 3339.

        Raises
        ------
        InputError
            As in `table`.

        Examples
        --------
        >>> monitor = Monitor(Metric(key="plan", value="stars", values="1..5"))
        >>> monitor.add({"plan": "pro", "stars": 5})
        >>> [(row["key"], row["mean"]) for row in monitor.rows()]
        [({'plan': 'pro'}, 5.0)]
        """
        reading = self._engine.read(options, window, simultaneous)
        rows = reading.rows(keys)
        self._warn_of_cautions(reading.notes)
        return rows

    def diff(
        self,
        baseline: Any = NOT_GIVEN,
        *,
        previous: bool = False,
        paired: bool = False,
        ratio: bool = False,
        split: float | str | None = None,
        window: WindowChoice = None,
        keys: Iterable[Any] | None = None,
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> DiffRows:
        """Bound each key's mean less, or over, a baseline's; or each window's against the last.

        Parameters
        ----------
        baseline
            A key as in `get`. A dict of only some key columns, or text such as
            ``"variant=control"``, compares within each value of the others.
        previous
            In place of a baseline, compare each key with itself in the window before.
        paired
            With `previous`, bound the mean change of the subscribers who are in both windows.
            That is often far narrower, but it is of those subscribers alone.
        ratio
            Bound the ratio, and not the difference.
        split
            The planned size of each arm over the baseline's, such as 1 or ``"10:90"``. Sizes that
            contradict it give a `StreamboundWarning`.
        window, keys, simultaneous, **options
            As in `table`. In place of a metric's ``"nest"``, the method is ``"gaffke"``.

        Returns
        -------
        A list of dicts, ready for JSON, with `key`, `baseline`, `n`, `baseline_n`, `estimate`,
        `low`, `high`, `verdict`, `method` and `delta`. Its `guarantee` is their promise in words.
        Its `notes`, such as what sampling costs, are each given as a `StreamboundWarning` too.

        Raises
        ------
        InputError
            If the baseline has no events, or an argument does not suit the metric.

        Examples
        --------
        >>> monitor = Monitor(Metric(key="arm", value="paid", values="0,1", size="exact"))
        >>> monitor.add({"arm": ["new", "old"] * 90, "paid": [1, 0, 1, 1, 0, 0] * 30})
        >>> (row,) = monitor.diff(baseline="old")
        >>> row["verdict"], round(row["low"], 2), round(row["high"], 2)
        ('higher', 0.18, 0.48)
        """
        against = Baseline.of(
            self.metric, baseline, previous=previous, paired=paired, ratio=ratio, split=split
        )
        found = differences(self._engine, against, options, window, simultaneous, keys)
        for note in [*self._engine.read_warnings(), *found.notes]:
            warnings.warn(as_fields(note), StreamboundWarning, stacklevel=2)
        return DiffRows(found)

    def guarantee(
        self,
        *,
        window: WindowChoice = None,
        simultaneous: bool | None = None,
        **options: Unpack[Options],
    ) -> str:
        """What the intervals of `table` promise under the same arguments.

        Parameters
        ----------
        window, simultaneous, **options
            As in `table`.

        Returns
        -------
        The promise in words, with whom it leaves out and how many events.

        Raises
        ------
        InputError
            As in `table`.

        Examples
        --------
        >>> Monitor(Metric(value="stars", values="1..5")).guarantee(delta=0.01)[:44]
        'With at least 99% confidence (for one look),'
        """
        return self._engine.read(options, window, simultaneous).sentence()

    def windows(self) -> list[Window]:
        """The windows that can be read.

        Returns
        -------
        Each `Window` that has rows, oldest first. A metric without windows has none.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="v", values="0,1", time="at", window="1d"))
        >>> monitor.add({"v": 1, "at": "2026-03-02 09:00"})
        >>> [str(window.end) for window in monitor.windows()]
        ['2026-03-03 00:00:00+00:00']
        """
        return self._engine.windows()

    def tally(self) -> dict[str, int]:
        """What has become of the events so far.

        Returns
        -------
        How many ``events`` were counted, the ``capped`` among them, and how many were left out as
        ``missing``, ``invalid``, ``late`` or ``future``. For a subscriber's `count` or `sum`,
        ``capped`` counts sampled subscribers. A private metric gives only ``late`` and ``future``,
        and the keys ``withheld``; one that hides people gives nothing.
        With ``on_late="count"``, ``amended`` are those counted late.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5", on_invalid="skip"))
        >>> monitor.add({"stars": [5, 9, None]})
        >>> monitor.tally()
        {'events': 1, 'missing': 1, 'invalid': 1, 'capped': 0, 'late': 0, 'future': 0}
        """
        return self._engine.tally()

    def cache_info(self) -> CacheInfo:
        """How often a read found its work already done, over the panes now held.

        Returns
        -------
        As `Bounder.cache_info`.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5"))
        >>> monitor.add({"stars": 5})
        >>> monitor.get() == monitor.get(), monitor.cache_info()[:2]
        (True, (1, 1))
        """
        caches = [samples.cache for samples in self._engine.panes.samples.values()]
        hits = sum(cache.hits for cache in caches)
        misses = sum(cache.misses for cache in caches)
        return CacheInfo(hits, misses, *inversion_cache_info())

    def merge(self, other: Monitor) -> None:
        """Take in a monitor that saw other events. One counted twice narrows the interval.

        A window that either has dropped by its retention is dropped, with a `StreamboundWarning`.

        Parameters
        ----------
        other
            A monitor of the same metric, or of one with more or fewer values. It is left as it is.

        Raises
        ------
        MergeError
            If the two differ in a setting that gives the data its meaning, or in their hash key.
        LimitError
            If together they would pass `max_keys`.

        Examples
        --------
        >>> east, west = (Monitor(Metric(value="stars", values="1..5")) for _ in range(2))
        >>> east.add({"stars": 5})
        >>> west.add({"stars": 3})
        >>> east.merge(west)
        >>> east.get().mean
        4.0
        """
        check_distinct(self, other)
        for note in self._engine.check_merge(other._engine):
            warnings.warn(note, StreamboundWarning, stacklevel=2)
        self._engine.merge(other._engine)

    def to_bytes(self) -> bytes:
        """The whole state, which every later release opens.

        Returns
        -------
        A snapshot. It holds the hash key, and a private metric's unreleased samples.

        Examples
        --------
        >>> Monitor(Metric(value="stars", values="1..5")).to_bytes()[:7]
        b'STRMBND'
        """
        return self._engine.to_bytes()

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        metric: Metric | None = None,
        *,
        live: bool | None = None,
        clock: Clock = time.time,
    ) -> Self:
        """Open a snapshot.

        Parameters
        ----------
        data
            What `to_bytes` gave, in this release or an earlier one.
        metric
            Go on under this declaration, in place of the stored one. It may add values.
        live, clock
            As in `Monitor`. By default it is live if it was when stored.

        Returns
        -------
        The monitor.

        Raises
        ------
        SnapshotError
            If the data is damaged, of another kind, or from a newer release.
        MergeError
            If the stored data cannot follow `metric`.

        Examples
        --------
        >>> monitor = Monitor(Metric(value="stars", values="1..5"))
        >>> monitor.add({"stars": 5})
        >>> Monitor.from_bytes(monitor.to_bytes(), monitor.metric.replace(delta=0.01)).get().delta
        0.01
        """
        return monitor_of(Engine.from_bytes(data, metric, live=live, clock=clock), cls)

    def _warn_once(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._warned and len(self._warned) < _MOST_WARNINGS:
                self._warned.add(note)
                warnings.warn(as_fields(note), StreamboundWarning, stacklevel=3)

    def _warn_of_cautions(self, notes: list[str]) -> None:
        for note in [*self._engine.read_warnings(), *notes]:
            warnings.warn(as_fields(note), StreamboundWarning, stacklevel=3)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)


def monitor_of(engine: Engine, kind: type[_Monitor]) -> _Monitor:
    """Wrap an engine in a `Monitor`, or in a subclass of it."""
    monitor = kind(engine.metric, live=engine.live)
    monitor._engine = engine  # noqa: SLF001
    return monitor


def engine_of(monitor: Monitor) -> Engine:
    """Return the engine behind a monitor, for a front that was handed one."""
    return monitor._engine  # noqa: SLF001
