"""Recognising a decimal column as Debezium writes it by default, to name the setting that helps."""

from __future__ import annotations

import re

DECIMAL_HINT = (
    "looks like a decimal in base64, as Debezium and Kafka Connect write one; set the connector's "
    "decimal.handling.mode to string or double"
)

_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4}){0,5}(?:[A-Za-z0-9+/]{2}[A-Za-z0-9+/=]=)?")
# Without padding, a word or a code such as "Gold" or "SKU1" is base64 too.
_UNLIKE_A_WORD = re.compile(r"[=+/]|.[A-Z].*[a-z]|[a-z].*[A-Z]|^A[A-Z]")


def is_encoded_decimal(value: object) -> bool:
    """Return whether a value looks like a decimal's unscaled integer, in base64.

    A column with no fixed scale comes as an object that also holds the scale.

    >>> [is_encoded_decimal(value) for value in ("A+c=", "AYaf", "Gold", "9.99")]
    [True, True, False, False]
    """
    if isinstance(value, dict):
        return value.keys() == {"scale", "value"}
    return isinstance(value, str) and bool(
        _BASE64.fullmatch(value) and _UNLIKE_A_WORD.search(value)
    )
