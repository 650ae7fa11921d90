"""What a private metric protects, and what it has spent, in words."""

from __future__ import annotations

from streambound.metric import Metric
from streambound.monitor.privacy.accountant import PrivacyAccountant
from streambound.text.formatting import counted
from streambound.text.statements import Statement, stated


def values_protected(metric: Metric, *, edges_show: bool) -> Statement:
    """Say what value privacy hides. With `edges_show`, the outer windows tell of activity."""
    text = f"Each row is differentially private with epsilon {metric.epsilon:.15g}, which protects "
    brief = f"Private with epsilon {metric.epsilon:.15g}: noise hides"
    if not metric.unit:
        return stated(
            f"{text}one event and not one person: someone with many events is protected that many "
            "times less, unless unit names the person.",
            f"{brief} one event's value, but not a person with many events.",
        )
    text += "one subscriber's figure in that row."
    if edges_show:
        text += " With no period declared, the first and last windows show that someone was active."
    return stated(
        text,
        f"{brief} one subscriber's figure in a row, but not that they took part.",
        "The first and last windows show that someone was active." if edges_show else "",
    )


def people_protected(metric: Metric) -> Statement:
    """Say what person privacy hides, and how that shapes the rows."""
    cost = f"epsilon {metric.epsilon:.15g}"
    if metric.privacy_delta:
        cost += f" and delta {metric.privacy_delta:.15g}"
    text = (
        f"{'Each window' if metric.window else 'The release'} is differentially private with "
        f"{cost}, which hides whether a person took part; seen and n are noisy too."
    )
    brief = [f"Private with {cost}: noise hides whether a person took part, so n is noisy too."]
    if metric.key:
        most = counted(metric.keys_per_person or 1, "key")
        if metric.rollup:
            most += " of each level"
        text += f" A person counts in at most {most}, so people in more are under-weighted."
        brief.append(f"A person counts in at most {most}.")
    if metric.public_keys:
        totals = ", and their totals, which take in other keys too," if metric.rollup else ""
        text += f" Only the public keys{totals} have rows."
    if metric.privacy_delta:
        text += " Rows with few people may be hidden: the chance is that of a row shown and missed."
        brief.append("Rows with few people may be hidden.")
    return stated(text, *brief)


def spent_on_values(accountant: PrivacyAccountant, metric: Metric) -> str:
    if not metric.unit:
        each = f"epsilon {metric.epsilon:.15g} for each of their events in these rows"
        return f"So far a person may have spent {each}."
    spent = f"epsilon {accountant.epsilon:.6g}"
    return f"{_so_far(accountant, metric)}: one who is in every row released has spent {spent}."


def spent_on_people(accountant: PrivacyAccountant, metric: Metric) -> str:
    text = f"{_so_far(accountant, metric)}: a person may have spent "
    text += f"epsilon {accountant.epsilon:.6g}"
    if accountant.delta:
        text += f" and delta {accountant.delta:.6g}"
    if metric.window and metric.privacy_delta:
        text += " (not counting windows that were tried and hidden outside any period)"
    if not metric.max_windows:
        return f"{text}, with no cap." if metric.window else f"{text}."
    if accountant.room(metric):
        return f"{text}, and releases stop at {counted(metric.max_windows, 'window')}."
    return f"{text}. That is the cap of max_windows, so later events are never released."


def _so_far(accountant: PrivacyAccountant, metric: Metric) -> str:
    if not metric.window:
        return "So far"
    before = ", besides any from before this ledger" if accountant.partial else ""
    return f"So far {counted(accountant.windows, 'window')}{before}"
