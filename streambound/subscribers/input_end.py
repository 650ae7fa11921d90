"""Decides up to which moment the input holds all that happened."""

from __future__ import annotations

from typing import NamedTuple

from streambound.subscribers.plan import Plan
from streambound.subscribers.survey import Reach, Survey
from streambound.windows import DAY

# Where nothing runs out by itself, a quiet time is usual. Only so long a one casts doubt.
_LONGEST_QUIET = 62 * DAY
# One cohort signs up within so long, and only its endings can then show how far the input goes.
_ONE_COHORT = 31 * DAY


class InputEnd(NamedTuple):
    """Nothing from `end` on counts. After `sure`, a few rows that are dated ahead may be all."""

    end: int
    sure: int


def input_end(plan: Plan, survey: Survey) -> InputEnd:
    """Return the input's end: `as_of`, or else its newest time. An `until` never moves it."""
    zone = plan.metric.timezone
    if plan.as_of is not None:
        return InputEnd(plan.as_of, plan.as_of)
    if not plan.has_subscriptions:
        return InputEnd(survey.end(zone), survey.end(zone))
    rows, expires = survey.events, expires_by_itself(plan, survey)

    def after(time: int, reach: Reach) -> int:
        return time + reach.has_times_of_day  # The newest row itself counts.

    end = max(after(reach.end(zone), reach) for reach in (rows, survey.starts))
    first, last, quiet = rows.of_most(zone)
    sure = last if end > last + (quiet if expires else max(quiet, _LONGEST_QUIET)) else None
    if survey.endings.rows:
        # A stray ending was set in advance. So was any that comes long after the last renewal.
        everything = rows + survey.endings
        with_endings = after(everything.of_most(zone)[1], everything)
        is_late = with_endings > end + quiet
        if is_late and not expires and sure is None and last - first > _ONE_COHORT:
            sure = end
        if not (is_late and expires):
            end = max(end, with_endings)
    return InputEnd(end, end if sure is None else sure)


def expires_by_itself(plan: Plan, survey: Survey) -> bool:
    """Return whether every row runs out, so that a time with no rows is one in which all leave."""
    metric = plan.metric
    return not survey.has_open_ends if metric.until else bool(metric.lapse)
