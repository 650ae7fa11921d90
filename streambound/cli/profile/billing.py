"""Reads what a billing export's other columns say of its rows, such as a status or a term."""

from __future__ import annotations

from streambound.cli.profile import vocabulary
from streambound.cli.profile.columns import ColumnProfile, Kind
from streambound.cli.profile.figures import Figures
from streambound.cli.profile.scan import Profile
from streambound.subscribers import YEARLY_PAYMENT

# Cancellations are only notices if at least this share of them is followed by an expiry.
_EXPIRED = 0.25


def yearly_payments(
    profile: Profile, figures: Figures, price: ColumnProfile
) -> tuple[ColumnProfile, list[str]] | None:
    """Return a column, and those of its values whose rows seem to have the price of a year."""
    for column in profile.of_kind(Kind.category):
        yearly, monthly = map(column.values_like, (vocabulary.YEARLY, vocabulary.MONTHLY))
        others = sorted(column.tally.values.keys() - set(yearly))
        if yearly and others:
            usual, of_a_year = figures.means_where(price, column, monthly or others, yearly)
            if of_a_year > YEARLY_PAYMENT * usual > 0:
                return column, yearly
    return None


def ended_in(profile: Profile) -> tuple[ColumnProfile, list[str]] | None:
    """Return a column of statuses, and those of its values that mean a subscription is over."""
    for column in profile.of_kind(Kind.category):
        texts = column.values_like(vocabulary.CANCELLING) + column.values_like(vocabulary.EXPIRING)
        if texts and vocabulary.STATUSES.end(column.name):
            return column, texts
    return None


def ending_events(figures: Figures, unit: ColumnProfile, event: ColumnProfile) -> list[str]:
    """Return the kinds of event that end a subscription."""
    cancels, expiries = map(event.values_like, (vocabulary.CANCELLING, vocabulary.EXPIRING))
    # Where expiries follow them, cancellations only turn renewal off.
    if cancels and expiries and figures.share_with_both(unit, event, cancels, expiries) >= _EXPIRED:
        return expiries
    return cancels + expiries
