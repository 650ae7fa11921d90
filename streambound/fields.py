"""The fields of a metric, each declared once. Its flag, schema, help and merge check follow.

`streambound --help` reads this, so it imports nothing heavy.
"""

from dataclasses import dataclass, field
from enum import Enum, StrEnum
from typing import Annotated, Any, Literal

DEFAULT_SIZE, MAX_SIZE = 1024, 10_000_000
DEFAULT_MAX_KEYS = 10_000_000
DEFAULT_DELTA = 0.05
DEFAULT_SLOPE = 0.6
# A key of a `range` keeps at most this many cells, unless each would then have to ignore more than
# so many of a float's 52 last bits. No cell is thus wider than a sixteenth of its values.
MOST_CELLS, MOST_BITS_IGNORED = 1024, 48
# A metric declares what its values can be in one of these fields.
VALUE_FIELDS = ("values", "range", "bins")
# These fields need the whole input, from which one row is made for each subscriber.
START_FIELDS = ("starts", "within", "covariate")
# So do these, from which each subscriber's periods are put together.
SUBSCRIPTION_FIELDS = ("until", "subscription")
WHOLE_INPUT_FIELDS = (*START_FIELDS, *SUBSCRIPTION_FIELDS)
# The defaults of a metric that has a range, or needs the whole input.
EXACT_DEFAULTS = {"size": "exact", "method": "gaffke"}
NAME_PATTERN = "^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"


class Role(Enum):
    DATA = "gives stored data its meaning, and must agree to merge or resume"
    READ = "says how events are taken or results computed, and may change at any time"
    DISPLAY = "is for people, and changes no number"


class HelpSection(StrEnum):
    EVENTS = "Events"
    INTERVAL = "Interval"
    SAMPLE = "Sample"
    TIME = "Time windows"
    SUBSCRIBERS = "Subscribers"
    OWN_START = "Each subscriber's own start"
    SUBSCRIPTIONS = "Subscriptions"
    PRIVACY = "Privacy"
    WATCHING = "Alerts and display"


@dataclass(frozen=True, eq=False)
class About:
    """`hint` stands for the value in help. `checks` are arguments of pydantic's `Field`."""

    role: Role
    topic: HelpSection
    hint: str
    description: str
    checks: dict[str, Any] = field(default_factory=dict)
    needs: str | None = None


DATA, READ, DISPLAY = Role
EVENTS, INTERVAL, SAMPLE, TIME, SUBSCRIBERS, OWN_START, SUBSCRIPTIONS, PRIVACY, WATCHING = (
    HelpSection
)
_NAME = {"min_length": 1, "max_length": 1024}
_SPAN = {"max_length": 64, "examples": ["7d"]}
_STRICT = {"strict": True}
_REAL = {"strict": True, "allow_inf_nan": False}


# fmt: off
class Declaration:
    key: Annotated[list[str], About(DATA, EVENTS, "COL",
        "Columns to group by, up to 16.", {"max_length": 16})] = []  # noqa: RUF012
    value: Annotated[str | None, About(DATA, EVENTS, "COL",
        "Column whose mean is bounded.", _NAME)] = None
    values: Annotated[str | list[float] | dict[str, float] | None, About(DATA, EVENTS, "SPEC",
        "Every possible value: 1,2,3 or 0..20 or 0.5..5:0.5 or free=0,pro=25.")] = None
    range: Annotated[str | list[float] | None, About(DATA, EVENTS, "LOW..HIGH",
        "For amounts, in place of values: any number between these, as in 0..500. "
        "It counts everything, and its method is gaffke.")] = None
    bins: Annotated[str | list[float] | None, About(DATA, EVENTS, "SPEC",
        "Bin edges, in place of range where the metric is private or keeps a reservoir: "
        "0,10,50 or 0..100:5.")] = None
    cap: Annotated[bool, About(DATA, EVENTS, " ",
        "Move a number beyond either end onto that end.", _STRICT)] = False
    on_invalid: Annotated[Literal["error", "skip"], About(READ, EVENTS, "error|skip",
        "Stop at an event that is not allowed, or skip and count it.")] = "error"
    decimal: Annotated[Literal[".", ","] | None, About(READ, EVENTS, ".|,",
        "The decimal mark, where 1,234 is unclear.")] = None
    where: Annotated[list[str] | None, About(DATA, EVENTS, "CONDITION",
        "Count only events that meet all of these: event=renew,signup or plan!=free or amount>0.",
        {"max_length": 32})] = None
    count: Annotated[str | None, About(READ, EVENTS, "COL",
        "Column that says how many events a row stands for.", _NAME)] = None
    successes: Annotated[str | None, About(DATA, EVENTS, "COL",
        "With count, in place of value: so many of the row's events are 1, and the rest 0.",
        _NAME, needs="count")] = None
    rollup: Annotated[bool, About(DATA, EVENTS, " ",
        "Also give subtotals by the leading keys, and the total.", _STRICT)] = False

    size: Annotated[int | Literal["exact"], About(DATA, SAMPLE, "N|exact",
        "Sample size per key, or exact to count everything.")] = DEFAULT_SIZE
    seed: Annotated[int | None, About(READ, SAMPLE, "N",
        "Make the sample repeatable.", _STRICT)] = None
    max_keys: Annotated[int, About(READ, SAMPLE, "N",
        "Refuse more keys than this.", {**_STRICT, "ge": 1})] = DEFAULT_MAX_KEYS

    stat: Annotated[list[str] | None, About(READ, INTERVAL, "NAME",
        "What to bound: mean, median, a percentile such as p95, or a share such as at_least:4, "
        "at_most:2, above:4 or below:2.")] = None
    target: Annotated[Literal["process", "stream"], About(READ, INTERVAL, "process|stream",
        "The mean of the process behind the events, or of the events seen.")] = "process"
    method: Annotated[str, About(READ, INTERVAL, "NAME",
        "nest, gaffke (narrowest), anytime (safe to watch), merged, nearly_uniform, box, "
        "hoeffding or maurer_pontil.")] = "nest"
    delta: Annotated[float, About(READ, INTERVAL, "P",
        "Chance that an interval misses.", {**_REAL, "gt": 0, "lt": 1})] = DEFAULT_DELTA
    side: Annotated[Literal["both", "upper", "lower"], About(READ, INTERVAL, "both|upper|lower",
        "Ends to bound.")] = "both"
    clusters: Annotated[int | None, About(READ, INTERVAL, "N",
        "How many runs of values the method merged makes.", _STRICT)] = None
    failures: Annotated[int | None, About(READ, INTERVAL, "N",
        "How many limits the method nearly_uniform lets fail.", _STRICT)] = None
    simultaneous: Annotated[bool, About(READ, INTERVAL, " ",
        "Make all rows hold together.", _STRICT)] = False

    time: Annotated[str | None, About(DATA, TIME, "COL",
        "Column with each event's time.", _NAME)] = None
    time_format: Annotated[str | None, About(READ, TIME, "FORMAT",
        "A pattern such as %d/%m/%Y, or s, ms, us, ns, days or excel.", _NAME, needs="time")] = None
    timezone: Annotated[str, About(DATA, TIME, "ZONE",
        "For local days, and times with no offset.", _NAME)] = "UTC"
    window: Annotated[str | None, About(DATA, TIME, "SPAN",
        "Length of a window: 15m, 7d, or by the calendar week, month, quarter, year or 6mo.",
        _SPAN)] = None
    slide: Annotated[str | None, About(DATA, TIME, "SPAN",
        "Start a window this often.", _SPAN, needs="window")] = None
    week_start: Annotated[str | None, About(DATA, TIME, "DAY",
        "The first day of a week. Default monday.", _NAME, needs="window")] = None
    lateness: Annotated[str | None, About(READ, TIME, "SPAN",
        "How long a live window waits past its end. Default 1m.", _SPAN, needs="window")] = None
    retention: Annotated[str | None, About(READ, TIME, "SPAN",
        "How long a closed window is kept. Default 60 windows, and longer in the service.", _SPAN,
        needs="window")] = None
    on_late: Annotated[Literal["count", "drop"] | None, About(READ, TIME, "count|drop",
        "Whether an event for a closed window amends it. Default drop, but count in the service "
        "unless lateness or epsilon is set.", needs="window")] = None

    unit: Annotated[str | None, About(DATA, SUBSCRIBERS, "COL",
        "Sample the subscribers in this column.", _NAME)] = None
    aggregate: Annotated[
        Literal["count", "sum", "max", "last", "mean", "current", "churn", "any", "retained"]
        | None,
        About(DATA, SUBSCRIBERS, "NAME",
        "Each subscriber's figure: count, sum, max, last or mean of their events; any, "
        "which is 1 if they had one; their current value; churn; or retained, which is 1 if "
        "they are current at the end of within.", needs="unit")] = None
    ends: Annotated[str | None, About(DATA, SUBSCRIBERS, "CONDITION",
        "After such an event a subscriber is not current, as in event=cancel.",
        needs="unit")] = None
    lapse: Annotated[str | None, About(READ, SUBSCRIBERS, "SPAN",
        "After so long without an event a subscriber is not current. With until, a grace after "
        "that time.", _SPAN)] = None
    hash_key: Annotated[str | None, About(DATA, SUBSCRIBERS, "SECRET",
        "Shared by shards that merge. The command line also reads STREAMBOUND_HASH_KEY.",
        {**_NAME, "exclude": True, "repr": False}, needs="unit")] = None

    starts: Annotated[list[str] | None, About(DATA, OWN_START, "CONDITION",
        "The rows that start a subscriber, as in event=exposure, or first for any row. Their "
        "earliest gives the key.", {"max_length": 32}, needs="unit")] = None
    within: Annotated[str | None, About(DATA, OWN_START, "SPAN",
        "Count only events so long after the subscriber's start: 7d, 30d..60d or 1mo,3mo,6mo.",
        _NAME, needs="unit")] = None
    covariate: Annotated[str | None, About(DATA, OWN_START, "COL|SPAN",
        "Narrow a comparison by a figure from before the start: a column of the starting rows, "
        "or a span such as 28d.", _NAME)] = None
    slope: Annotated[float, About(READ, OWN_START, "X",
        "The prediction is this times the covariate.",
        {**_REAL, "ge": 0, "le": 100})] = DEFAULT_SLOPE

    until: Annotated[str | None, About(DATA, SUBSCRIPTIONS, "COL",
        "Column with each row's end, or what it is paid until. A blank means that it still holds.",
        _NAME, needs="unit")] = None
    subscription: Annotated[str | None, About(DATA, SUBSCRIPTIONS, "COL",
        "Column with the subscription's id, where a subscriber can hold several.",
        _NAME, needs="unit")] = None

    epsilon: Annotated[float | None, About(DATA, PRIVACY, "E",
        "Release each key once, differentially private.", {**_REAL, "ge": 0.001, "le": 100})] = None
    min_size: Annotated[int, About(READ, PRIVACY, "N",
        "Withhold smaller keys from a private release.", {**_STRICT, "ge": 1})] = 20
    privacy: Annotated[Literal["value", "person"], About(DATA, PRIVACY, "value|person",
        "What epsilon hides: one value, or with unit that a person took part at all.")] = "value"
    keys_per_person: Annotated[int | None, About(DATA, PRIVACY, "N",
        "A person counts in at most so many keys of a window. Default 1.",
        {**_STRICT, "ge": 1, "le": 1000})] = None
    public_keys: Annotated[list[str | list[str | None] | None] | None, About(DATA, PRIVACY, "KEY",
        "The keys to release, whether anyone is in them or not.",
        {"min_length": 1, "max_length": 100_000})] = None
    privacy_delta: Annotated[float | None, About(DATA, PRIVACY, "P",
        "The chance that a key or window of one person is shown, such as 1e-6. It lets them be "
        "picked from the data.", {**_REAL, "ge": 1e-30, "le": 0.01})] = None
    max_windows: Annotated[int | None, About(DATA, PRIVACY, "N",
        "Release no more than so many windows, which caps what a person can spend.",
        {**_STRICT, "ge": 1}, needs="window")] = None

    alerts: Annotated[list[dict[str, Any]] | None, About(READ, WATCHING, "RULE",
        "Rules to watch each key by: below=3.5, above=0.05 or silent=30m, with any of horizon, "
        "delta, stat, name and notify.", needs="window")] = None
    feed: Annotated[str | None, About(READ, WATCHING, "NAME",
        "The service's shared input, or the configured topics, that this metric reads.",
        {"pattern": NAME_PATTERN})] = None
    title: Annotated[str | None, About(DISPLAY, WATCHING, "TEXT",
        "What people call it.", {"min_length": 1, "max_length": 100})] = None
    display: Annotated[str | None, About(DISPLAY, WATCHING, "UNIT",
        "How its numbers are shown: percent, a currency such as USD, or a word such as stars.",
        {"min_length": 1, "max_length": 24})] = None
    better: Annotated[Literal["higher", "lower"] | None, About(DISPLAY, WATCHING, "higher|lower",
        "Which way is good, for the dashboard's colours.")] = None
# fmt: on


@dataclass(frozen=True)
class Field:
    kind: Any
    default: Any
    about: About

    @property
    def help(self) -> str:
        return self.about.description + (f" Default {self.default}." if self.default else "")


FIELDS = {
    name: Field(annotated.__origin__, getattr(Declaration, name), *annotated.__metadata__)
    for name, annotated in Declaration.__annotations__.items()
}
