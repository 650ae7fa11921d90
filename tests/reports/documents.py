"""Small reports of every shape, and a reader of the pages that they make."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from xml.etree import ElementTree

from streambound.reports import Document, Section, as_html
from streambound.results.labels import Labels
from streambound.text.statements import stated

PROMISE = "95% intervals, guaranteed at any sample size."
STATEMENT = stated("With at least 95% confidence, it holds.", PROMISE, "Values are capped.")
LABELS = Labels(subject="Mean stars", key=("plan",))
DAILY = replace(LABELS, window="day")
AGAINST = replace(LABELS, compares="baseline")
RETENTION = Labels(subject="Retention", display="percent", window="day", ages=("1d", "7d", "30d"))

HOSTILE = [
    "<img src=x onerror=document.title='run'>",
    "</title></style></pre></svg><script>document.title='run'</script>",
    '" onmouseover="x',
    "a|b \\| c\\",
    "`tick` ``` ~~gone~~ *it* __b__ &amp;",
    "[link](other.html) ![x](y.png) <x@y.invalid> [^1]",
    "@ann #123 GH-7 $x$ :tada: www.example.invalid http://example.invalid `@|`",
    "# 1. - > ---",
    "1. first",
    "- item",
]


def day(number):
    start = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(number)
    ends = {"window_start": start, "window_end": start + timedelta(1)}
    return {name: f"{moment:%Y-%m-%dT%H:%M:%SZ}" for name, moment in ends.items()}


def row(plan="pro", mean=3.0, low=2.0, high=4.0, n=100, **more):
    key = {} if plan is None else {"plan": plan}
    numbers = {"seen": n, "n": n, "mean": mean, "low": low, "high": high}
    return {"key": key, **numbers, "method": "gaffke", "delta": 0.05, **more}


def difference(plan="pro", low=1.0, high=3.0, verdict="higher", words="higher by 1 to 3", **more):
    sizes = {"n": 100, "baseline_n": 90, "value": 5.0, "baseline_value": 3.0}
    found = {"estimate": 2.0, "low": low, "high": high, "verdict": verdict, "words": words}
    keys = {"key": {"plan": plan}, "baseline": {"plan": "free"}}
    return {**keys, **sizes, **found, "method": "gaffke", **more}


def cohort(number, *sizes):
    return [
        row(None, 0.9 - at / 10, 0.8 - at / 10, 0.95 - at / 10, n, within=age, **day(number))
        for at, (age, n) in enumerate(zip(RETENTION.ages, sizes, strict=False))
    ]


def section(rows, labels=LABELS, notes=(), name="stars"):
    return Section(name, labels, rows, STATEMENT, list(notes))


def document(*sections, notes=()):
    return Document(list(sections), ["data/a.csv"], "streambound report", "", list(notes), "1.2")


def everywhere(text):
    """A report that has this text in every place that a user can reach."""
    labels = Labels(title=text, subject=text, display=text, key=(text,), window="day")
    rows = [row(key={text: text}, **day(number)) for number in range(2)]
    against = [difference(key={text: text}, baseline={text: text}, words=text, **day(0))]
    sections = [
        Section(text, labels, rows, stated(text, text), [text, f"warning: {text}"]),
        Section(text, replace(labels, compares="baseline"), against, stated(text, text), []),
    ]
    return Document(sections, [text], text, text, [text], text)


def shapes():
    """A section of each awkward shape, by name."""
    long = "Please rate how much you like " * 6 + "x" * 150
    ages = tuple(f"{months}mo" for months in range(1, 19))
    two_keys = replace(LABELS, key=("plan", "region"))
    return {
        "no rows": section([]),
        "one row": section([row(None)], Labels(subject="Mean stars")),
        "exact": section([row("a", 3.0, 3.0, 3.0), row("b", 3.0, 3.0, 3.0)]),
        "zero": section([row("a", 0.0, 0.0, 0.0)]),
        "negative": section([row("a", -3.0, -3.0, -3.0)]),
        "huge": section([row("a", 2e15, 1e15, 3e15, **day(d)) for d in range(3)], DAILY),
        "tiny": section([row("a", 2e-12, 1e-12, 3e-12)]),
        "many keys": section([row(str(k), n=k + 1) for k in range(80)]),
        "many windows": section([row(k, **day(d)) for d in range(45) for k in "ab"], DAILY),
        "sliding": section([row(**day(d)) for d in range(3)]),
        "all running": section([row(running=True, **day(d)) for d in range(3)], DAILY),
        "no upper end": section(
            [difference(high=None, estimate=None)], replace(AGAINST, ratio=True)
        ),
        "no ends": section([difference(low=0.0, high=None, estimate=None, value=None)], AGAINST),
        "methods": section([row(), row(method="nest")]),
        "rollup": section(
            [row(None, level=0), row(level=1), row(key={"plan": "pro", "region": None}, level=2)],
            two_keys,
        ),
        "long names": section(
            [row(key={long: long})], Labels(subject=long, key=(long,), display="w" * 60)
        ),
        "retention": section([*cohort(0, 9, 9, 9), *cohort(1, 9, 5), *cohort(2, 4)], RETENTION),
        "many ages": section(
            [row(None, 0.5, 0.4, 0.6, within=age, **day(0)) for age in ages],
            replace(RETENTION, ages=ages),
        ),
    }


def parsed(report):
    """The page's `main` element. Every element in it is closed, so it reads as XML."""
    page = as_html(report)
    return ElementTree.fromstring(page[page.index("<main>") : page.index("</body>")])


def text_of(element):
    return "".join(element.itertext())


def of_class(element, name):
    return [each for each in element.iter() if name in each.get("class", "").split()]
