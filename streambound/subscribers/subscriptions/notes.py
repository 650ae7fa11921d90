"""Says in words who is current, what became of each row, and what looks wrong."""

from __future__ import annotations

from collections import Counter

from streambound.errors import InputError, setting, show
from streambound.metric import Metric, is_churn, names_a_status
from streambound.monitor.diagnostics.endings import NOBODY_LEAVES, first_rows_end
from streambound.subscribers.input_end import all_run_out, input_end, start_of_day
from streambound.subscribers.outcome import Outcome
from streambound.subscribers.plan import Plan
from streambound.subscribers.subscriptions.checks import LONGEST_OVERLAP_DAYS, TERMS
from streambound.subscribers.subscriptions.periods import LONGEST_GAP_DAYS, grace_of
from streambound.text.formatting import counted
from streambound.text.statements import Statement, stated
from streambound.windows import DAY, duration_text, moment_text

# Yearly rows that are worth this many monthly ones hold payments, and not monthly prices.
YEARLY_PAYMENT = 5
_AS_OF, _SUBSCRIPTION = setting("as_of"), setting("subscription")
# What is said of each count that is not 0, by the thing that is counted.
_NOTES = {
    "row": {
        "rows_missing": "Skipped, with a missing id or time: {}.",
        "rows_invalid": "Skipped, with a value, time or id that is not allowed: {}.",
        "no_value": "Skipped, with a missing value: {}. If those are free, write 0.",
        "rows_capped": "Capped, and so moved onto the nearest end: {}.",
        "backwards": "Ending before they begin, and so never holding: {}.",
        "rows_ahead": "Beginning after the input's end, and so not counted: {}.",
        "two_versions": (
            "Repeated with the same subscription and start, but another value or key: {}. The "
            "highest value counts. If a later export changed them, keep only its rows."
        ),
        "two_ends": (
            "Repeated with the same start and a later end, which counts: {}. If the earlier end is "
            "the newer fact, keep only the newest export's row."
        ),
    },
    "ending": {
        "ends_all": "With no subscription's id, and so ending all of their subscriber's: {}.",
        "endings_with_end": (
            f"Counted from their own time, though their {setting('until')} is later: {{}}. To let "
            f"paid time run out, leave out {setting('ends')}, and choose the rows that hold with "
            f"{setting('where')}."
        ),
    },
    "subscriber": {
        "older_row_open": (
            "Still current by an older row with no end, though their newest row has ended: {}. If "
            "a newer row replaces an older one, give the older its end."
        ),
        "several_rows": (
            f"With different rows that hold at once for over {LONGEST_OVERLAP_DAYS} days, of "
            "which only the later gives the key and the value: {}. If those are separate "
            f"subscriptions, such as a plan and an add-on, name their id with {_SUBSCRIPTION}."
        ),
        "moved_out": (
            f"Counted as having left, though a row that {setting('where')} leaves out begins at "
            f"about that time: {{}}. If they only moved, as to another plan, give that column as "
            f"{setting('key')} in its place."
        ),
        "no_row_left": (
            f"With no row that meets {setting('where')} and holds, and so never retained: "
            f"{{}}. To leave them out, give the condition in {setting('starts')} too."
        ),
        "summed_in_grace": (
            "With a subscription that had ended for good, and was still added to their others "
            f"during its grace: {{}}. A change of plan then counts twice; for revenue, leave out "
            f"{setting('lapse')}, or keep one id through a change."
        ),
        "total_capped": "With a total that is capped: {}. The mean is of the capped value.",
        "total_invalid": "Left out of some windows, with a total that is not allowed: {}.",
    },
}


def check(plan: Plan, outcome: Outcome) -> None:
    """Raise `InputError` if the table cannot be what the user meant."""
    metric, counts = plan.metric, outcome.account.counts
    if 2 * counts["lone_endings_with_end"] > counts["endings_with_end"]:
        raise InputError(
            f"ends: a row with {show(metric.ends)} ends its subscription at its "
            f"{show(metric.time)}, but here {counted(counts['lone_endings_with_end'], 'such row')} "
            f"began it then. {setting('until')} gives each row's end already; leave out "
            f"{setting('ends')}",
            setting="ends",
        )
    if counts["backwards"] > counts["rows_held"]:
        raise InputError(
            f"until: in most rows {show(metric.until)} is before {show(metric.time)}; name the "
            f"start with {setting('time')}, and the end with {setting('until')}",
            setting="until",
        )


def who_is_current(metric: Metric) -> str:
    """Say for how long a row holds, and how a subscriber's rows combine."""
    limits = []
    if metric.until:
        after = f"{metric.lapse} after " if metric.lapse else ""
        limits.append(f"{after}its {show(metric.until)}, if it has one")
    elif metric.lapse:
        limits.append(f"it is {metric.lapse} old")
    if metric.ends:
        own = " for its subscription" if metric.subscription else ""
        limits.append(f"a row with {show(metric.ends)}{own}")
    until = f"until {', or until '.join(limits)}" if limits else "on"
    text = f"A row holds from its {show(metric.time)} {until}. "
    text += "A subscriber is current while any row holds"
    if metric.within:
        return f"{text}."
    if not metric.subscription:
        gives = [*(["key"] if metric.key else []), *(["value"] if metric.value else [])]
        return (
            f"{text}, with the {' and '.join(gives)} of the one that began last."
            if gives
            else f"{text}."
        )
    if metric.value:
        text += ", with the sum of their subscriptions' values"
    if metric.key:
        text += (
            f", under the key of the {'most valuable' if metric.value else 'newest subscription'}"
        )
    return f"{text}."


def of_end(end: int, *, running: bool) -> Statement:
    rest = ", so the last window is still running" if running else ""
    text = f"The input is taken to end at {moment_text(end)}{rest}."
    return stated(text, text)


def no_rows(plan: Plan, outcome: Outcome) -> str:
    """Say why there are no rows."""
    if not outcome.account.counts["rows_held"]:
        return "No row holds at any time, so nobody is current."
    edge = "start" if is_churn(plan.metric) else "end"
    return (
        f"Nobody is current at any window's {edge} before the input's end, "
        f"{moment_text(outcome.end)}. If the input goes further, give {_AS_OF}."
    )


def warnings(plan: Plan, outcome: Outcome) -> list[str]:
    """Say which rows did not simply hold, and what looks wrong."""
    metric, counts = plan.metric, outcome.account.counts
    found = [
        text.replace("{}", counted(counts[cause], noun))
        for noun, texts in _NOTES.items()
        for cause, text in texts.items()
        if counts[cause]
    ]
    found += outcome.account.endings.notices(metric)
    if counts["ending_first"]:
        whose = counted(
            counts["ending_first"], "subscription" if metric.subscription else "subscriber"
        )
        found += first_rows_end(whose, metric)
    if counts["closed_by_repeat"] and not metric.subscription:
        found.append(
            f"With no end, and given that of another row with the same start, as from a later "
            f"export: {counted(counts['closed_by_repeat'], 'row')}. If those are separate "
            f"subscriptions, name their id with {_SUBSCRIPTION}."
        )
    if counts["several_keys"] and not metric.value:
        found.append(
            f"With subscriptions under several keys at once, and counted under the newest: "
            f"{counted(counts['several_keys'], 'subscriber')}. To go by their main plan, leave out "
            f"add-ons with {setting('where')}."
        )
    people = [
        (counts[f"active:{span.text}"], counts[f"counted:{span.text}"]) for span in plan.spans
    ]
    all_retained = any(n for _, n in people) and all(retained == n for retained, n in people)
    if all_retained or (counts["stays"] and not counts["leaves"]):
        found.append(_nobody_leaves(metric))
    if metric.until and (status := next(filter(names_a_status, metric.key), None)):
        found.append(
            f"If {show(status)} is as of the export, it tells who left later, and its keys cannot "
            "be compared. Use a key that was known when the row began."
        )
    found += [*_of_gaps(plan, counts), *_of_terms(metric, counts)]
    return [*found, *_of_the_beginning(plan, outcome), *_of_the_end(plan, outcome)]


def _nobody_leaves(metric: Metric) -> str:
    if metric.until:
        return (
            f"Nobody ever leaves. Check that {setting('until')} names the rows' ends, and that "
            f"neither the export nor {setting('where')} keeps only active subscriptions."
        )
    return NOBODY_LEAVES


def _of_gaps(plan: Plan, counts: Counter[str]) -> list[str]:
    metric, found = plan.metric, []
    days = max((n for n in range(LONGEST_GAP_DAYS + 1) if counts[f"gap_days:{n}"]), default=0)
    lapse = f"{setting('lapse')} {duration_text(grace_of(metric) + days * DAY)}"
    longest = f"a gap of at most {counted(days, 'day')} before their next row"
    for span in plan.spans:
        in_gap, by_grace = (counts[f"{cause}:{span.text}"] for cause in ("in_gap", "by_grace"))
        if in_gap and span.end:
            found.append(
                f"Not retained at {span.text} only by {longest}: {counted(in_gap, 'subscriber')}. "
                f"If they just renewed late, give {lapse}, and ask that much later: "
                f"{setting('within')} {span.end.plus(days * DAY)}."
            )
        elif in_gap:
            found.append(
                f"Not current at a window's edge only by {longest}: "
                f"{counted(in_gap, 'subscriber')}. They count as having left. If they just renewed "
                f"late, or an end is the last day that is covered, give {lapse}."
            )
        if by_grace and span.end:
            found.append(
                f"Retained at {span.text} only by the grace, and never back since: "
                f"{counted(by_grace, 'subscriber')}. To count them as gone, ask once the grace is "
                f"over: {setting('within')} {span.end.plus(grace_of(metric))}."
            )
    return found


def _of_terms(metric: Metric, counts: Counter[str]) -> list[str]:
    rows = [counts[f"rows_of_a:{term}"] for term in TERMS]
    if not all(rows):
        return []
    monthly, yearly = (
        counts[f"cents_of_a:{term}"] / 100 / n for term, n in zip(TERMS, rows, strict=True)
    )
    if yearly <= YEARLY_PAYMENT * monthly:
        return []
    return [
        f"{show(metric.value)} seems to be what each row paid: {yearly:,.2f} on average for a year "
        f"({counted(rows[1], 'row')}), and {monthly:,.2f} for a month. It is taken as it is. For "
        "monthly revenue, give a column with each row's price for one month."
    ]


def _of_the_end(plan: Plan, outcome: Outcome) -> list[str]:
    counts, found = outcome.account.counts, []
    end, sure = map(moment_text, input_end(plan, outcome.survey))
    is_guess = plan.as_of is None
    further = f" If the input goes further, give {_AS_OF}." if is_guess else ""
    if counts["endings_ahead"]:
        found.append(
            f"Dated after the input's end, {end}, and so yet to happen: "
            f"{counted(counts['endings_ahead'], 'ending')}.{further}"
        )
    # In a table of payments, every current subscriber's end is ahead.
    if counts["ends_ahead"] and is_guess and not all_run_out(plan, outcome.survey):
        found.append(
            f"With an end after the newest start, {end}, and so taken as yet to end: "
            f"{counted(counts['ends_ahead'], 'row')}.{further}"
        )
    if sure != end:
        found.append(
            f"The input is taken to go on to {end}, but from {sure} on hardly any row begins. If "
            "the export was made then, and later rows were dated ahead, the figures after it are "
            f"wrong: give {_AS_OF} {sure}."
        )
    return found


def _of_the_beginning(plan: Plan, outcome: Outcome) -> list[str]:
    """Notice an export that was cut by date, and lacks its subscribers' earlier history."""
    found, counts = [], outcome.account.counts
    if (day := outcome.survey.activity.first_end_if_late()) is not None:
        first = moment_text(start_of_day(day, plan.metric.timezone))
        found.append(
            f"No row ends before {first}, though many began long before. If the export has only "
            "subscriptions that were active since then, earlier windows and cohorts lack their "
            "leavers, and are wrong; export all of them."
        )
    oldest, *later = (counts[f"began_in_month:{n}"] for n in range(3))
    if all_run_out(plan, outcome.survey) and min(later) >= 10 and oldest > 3 * max(later):
        found.append(
            f"The input's first month starts {counted(oldest, 'subscriber')}, and the next only "
            f"{later[0]:,}. If most of those were customers before, they are no new cohort: export "
            f"all their payments, or give their true starts as {setting('assignments')}."
        )
    return found
