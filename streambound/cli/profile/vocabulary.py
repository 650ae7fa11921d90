"""The words in columns' names and values that say what they are for, such as `customer_id`.

They only choose the commands that are offered, and some warnings. No figure depends on them.
"""

from __future__ import annotations

import re

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
# A longer name is a survey's question, whose words say nothing of its answers.
_MOST_WORDS = 6


def words_of(name: str) -> list[str]:
    """Split a name into words in lower case.

    >>> words_of("context.customerID"), words_of("Tariff  Plan")
    (['context', 'customer', 'id'], ['tariff', 'plan'])
    """
    words = [word.lower() for word in _WORDS.findall(name)]
    return words if len(words) <= _MOST_WORDS else []


class Words:
    """A set of words, of which earlier ones are the better sign."""

    def __init__(self, words: str) -> None:
        self._ranks = {word: rank for rank, word in enumerate(words.split())}

    def __contains__(self, word: str) -> bool:
        return word in self._ranks

    def rank(self, name: str) -> int:
        """Return the place of the best of these words in a name, or a place after all of them."""
        last = len(self._ranks)
        return min((self._ranks.get(word, last) for word in words_of(name)), default=last)

    def occur_in(self, name: str) -> bool:
        return self.rank(name) < len(self._ranks)

    def end(self, name: str) -> bool:
        """Return whether one of these is the last word of a name."""
        return any(word in self for word in words_of(name)[-1:])


IDS = Words("id uuid guid uid key hash ref no nr num number email token")
PEOPLE = Words(
    "user customer account subscriber member player visitor person patient client buyer shopper "
    "student learner respondent participant employee donor guest rider driver seller author "
    "reviewer reader listener viewer cust usr contact subject household tenant company org "
    "organization organisation workspace kunde kunden nutzer benutzer cliente usuario utilisateur "
    "device"
)
CUSTOMERS = Words("user customer account subscriber member player")
_ANYONES_IDS = re.compile(
    r"(distinct|anonymous|anon|pseudo|cookie)id|uid|username|login|e?mail(address)?"
)
SUBSCRIPTIONS = Words("subscription sub contract membership")
SESSIONS = Words("session visit")
# Numbers that stand for a class, a place or a part of a date, so that their mean says nothing.
CODES = Words(
    "year yr month day weekday dow week quarter hour minute zip zipcode postcode postal phone code "
    "status state type kind class category group segment cohort plan tier version variant arm "
    "bucket region country district store sku isbn ean port sex gender lat latitude lon lng "
    "longitude index flight dob yob"
)
# Beside one of these, "day" is a unit, as in `visits_per_day` or `revenue_7_day`.
RATES = Words("per last first past this next")
MEASURES = Words(
    "revenue mrr amount spend sales value price rating stars score nps csat satisfaction grade "
    "total delay latency duration cost fee quantity qty minutes seconds visits count"
)
# A person's total of these means something, which that of a rating or of a monthly rate does not.
ADDITIVE = Words(
    "revenue amount spend spent sales dollar dollars total cost quantity qty paid payment number "
    "count minutes seconds duration"
)
NOT_ADDITIVE = Words("monthly annual mrr arr balance rate avg average mean score cumulative ltv")
PRICES = Words("mrr monthly amount price revenue fee arr")
OUTCOMES = Words(
    "converted conversion churn churned retained purchased paid renewed cancelled canceled "
    "clicked success failed error"
)
TIMES = Words("at time timestamp ts date datetime dt created day when on")
DATES = Words("at date timestamp ts datetime dt")
STARTS = Words("start started starts begin from signup subscribed joined paid created")
ENDS = Words(
    "ended cancelled canceled churned churn cancel cancellation end ends until expires expiry "
    "expiration to"
)
NOT_EVENT_TIMES = Words("birth dob birthday birthdate born trial updated modified last")
ARMS = Words("arm variant variation treatment treated group bucket condition")
ANY_GROUPS = Words("group bucket condition")
KEYS = Words(
    "arm variant plan tier segment channel country region platform carrier product category "
    "group school gender sex source device"
)
EVENTS = Words("event action type")
EXPERIMENTS = Words("experiment")
CURRENCIES = Words("currency")
TRIALS = Words("visitors users sessions impressions trials sent recipients visits views n")
STATUSES = Words("status state outcome")
ROW_IDS = Words("order event transaction payment invoice charge message response")
# As a whole name, these say how many events or people a row stands for.
WEIGHTS = Words("count n cnt freq users visitors responses respondents")
SUCCESSES = Words("conversions successes converted signups buyers purchasers")

# These are matched against the whole of a value.
CONTROL = re.compile(r"(?i)(control|ctrl|baseline|placebo)([ _-]?group)?")
HOLDOUT = re.compile(r"(?i)holdout|original|default")
FIRST_ARM = re.compile(r"(?i)a|0|false|no|off")
EXPOSURE = re.compile(r"(?i)[\w$ .-]*(exposure|exposed|assign(ed|ment)|experiment.started)")
GOAL = re.compile(r"(?i)[\w .-]*(purchased?|conver(sion|ted)|order(ed|.completed)?|paid)")
SUBSCRIBING = re.compile(
    r"(?i)([\w .-]*[ ._-])?(sign.?up|start(ed)?|subscribed?|renew(al|ed)?|(re)?activat(ed?|ion)"
    r"|initial.purchase|uncancellation|(up|down)graded?)"
)
CANCELLING = re.compile(r"(?i)(subscription[ ._-])?(cancel(l?ed|lation)?|churn(ed)?|unsubscribed?)")
EXPIRING = re.compile(r"(?i)(subscription[ ._-])?expir(ed?|ation)")
MONTHLY = re.compile(r"(?i)(.*[ _-])?month(ly)?([ _-].*)?")
YEARLY = re.compile(r"(?i)(.*[ _-])?(year(ly)?|annual(ly)?)([ _-].*)?")
TRUE = re.compile(r"(?i)true|yes")
PAID = re.compile(r"(?i)paid|succeeded|success(ful)?|completed?|settled|captured")
UNPAID = re.compile(
    r"(?i)fail(ed|ure)|declined|rejected|void(ed)?|unpaid|uncollectible|refunded|cancell?ed|draft"
)
REFUND = re.compile(r"(?i)refund(ed)?|chargeback")


def owner_of(name: str) -> str:
    """Return the last word of a name that does not merely say that it is an id.

    >>> owner_of("user_pseudo_id"), owner_of("customerid"), owner_of("user_agent")
    ('user', 'customer', 'agent')
    """
    words = [w for w in words_of(name) if w not in IDS and w not in ("pseudo", "name")]
    last = words[-1] if words else ""
    return last[:-2] if last.endswith("id") and last[:-2] in PEOPLE else last


def names_a_person(name: str) -> bool:
    """Return whether a column's name is that of a person's or an account's id.

    >>> [names_a_person(name) for name in ("app_user_id", "user", "revenue_per_user", "device")]
    [True, True, False, False]
    """
    words = words_of(name.rpartition(".")[2])
    tails = ("".join(words[-count:]) for count in (1, 2))
    is_alone = len([word for word in words if word != "name"]) == 1 and words[0] != "device"
    is_id = IDS.end(name) or is_alone
    return (is_id and owner_of(name) in PEOPLE) or any(map(_ANYONES_IDS.fullmatch, tails))
