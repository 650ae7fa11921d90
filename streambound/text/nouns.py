"""Calls subscribers by the name of their column, such as customers or players."""

from __future__ import annotations

import re

SUBSCRIBER = "subscriber"

# Words in a column's name that say that it is an id, and not whose.
_OF_IDS = frozenset(
    [
        "id",
        "ids",
        "uid",
        "uuid",
        "guid",
        "key",
        "no",
        "nr",
        "num",
        "number",
        "code",
        "hash",
        "hashed",
        "ref",
        "name",
        "email",
        "anon",
        "anonymous",
        "distinct",
        "external",
        "pseudo",
        "unique",
        "unit",
    ]
)
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_IRREGULAR = {"person": "people", "child": "children"}
# Text in quotes is a user's own, and stays as it is.
_QUOTED_OR_SUBSCRIBER = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)|\b(?:([Aa]) )?([Ss])ubscriber(s'|s\b|\b)"""
)


def noun_for(column: str | None) -> str:
    """Return what one of the things in a column of ids is called.

    >>> [noun_for(name) for name in ("customer_id", "context.playerID", "Users", "anonymousId")]
    ['customer', 'player', 'user', 'subscriber']
    """
    if not (column and column.isascii()):
        return SUBSCRIBER
    words = [word.lower() for word in _WORDS.findall(column)]
    named = [word for word in words if word not in _OF_IDS]
    if not named or not 3 <= len(named[-1]) <= 20:
        return SUBSCRIBER
    singular = {many: one for one, many in _IRREGULAR.items()}.get(named[-1])
    return singular or re.sub("(?<![su])s$", "", re.sub("ies$", "y", named[-1]))


def plural(noun: str) -> str:
    """Return the plural of an English noun.

    >>> [plural(noun) for noun in ("user", "company", "business", "person")]
    ['users', 'companies', 'businesses', 'people']
    """
    if noun in _IRREGULAR:
        return _IRREGULAR[noun]
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return f"{noun}es" if re.search("(s|x|ch|sh)$", noun) else f"{noun}s"


def with_noun(text: str, noun: str) -> str:
    """Put the noun wherever a message says "subscriber".

    >>> with_noun("A subscriber's key is 'subscriber'. Subscribers count.", "account")
    "An account's key is 'subscriber'. Accounts count."
    """

    def replaced(found: re.Match[str]) -> str:
        article, initial, ending = found.groups()
        if initial is None:
            return found[0]
        word = plural(noun) if ending else noun
        if ending == "s'":
            word += "'" if word.endswith("s") else "'s"
        if article:
            takes_an = re.match("[aeio]|u(?!se|ni)", noun)
            return f"{article}n {word}" if takes_an else f"{article} {word}"
        return word.capitalize() if initial == "S" else word

    return _QUOTED_OR_SUBSCRIBER.sub(replaced, text)
