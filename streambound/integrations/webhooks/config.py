"""Reads and checks the ``[webhooks.NAME]`` tables. No error quotes an address or a credential."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streambound.errors import InputError, naming, show
from streambound.integrations.webhooks.formats import FORMATS
from streambound.metric import Metric, alert_rules_of
from streambound.metric.config import read_service_table, read_webhook_tables
from streambound.system import http

_FIELDS = ("url", "url_variable", "format", "token_variable", "timeout")
_LONGEST_PUBLIC_URL = 200
# PagerDuty's routing keys may be 32 capitals and digits, which would pass for a name.
_VARIABLE_NAME = re.compile(r"(?![A-Z0-9]{20,}$)[A-Z_][A-Z0-9_]*")


@dataclass(frozen=True)
class Webhook:
    """Where and how to send messages: one ``[webhooks.NAME]`` table of the configuration file.

    Attributes
    ----------
    timeout
        The longest time that one request may take, in seconds.
    format
        The name of one of `FORMATS`.
    token
        The credential: PagerDuty's routing key, or a bearer token.
    public_url
        The address at which people open the service's dashboard, for links.
    """

    name: str
    url: str = field(repr=False)
    timeout: float = 10.0
    format: str = "json"
    token: str | None = field(default=None, repr=False)
    public_url: str | None = None


def webhooks_in(config: Path | None, only: Collection[str] = ()) -> dict[str, Webhook]:
    """Read and check the webhooks of a configuration file. With no file, there are none.

    If `only` names some, the others are left out, and their variables need not be set.
    """
    if not config:
        return {}
    tables = read_webhook_tables(config)
    for name in only:
        if name not in tables:
            raise InputError(f"{config} has no webhook {show(name)}; {_add_or_choose(tables)}")
    with naming(f"{config}, [service]"):
        public_url = _public_url(read_service_table(config))
    found = {}
    for name in only or tables:
        with naming(f"{config}, [webhooks.{name}]"):
            found[name] = _webhook(name, tables[name], public_url)
    return found


def check_notified(metric: Metric, known: Iterable[str]) -> None:
    """Raise `InputError` if an alert rule names a webhook that is not among the `known`."""
    names = set(known)
    unknown = {name for rule in alert_rules_of(metric) for name in rule.notify} - names
    if unknown:
        name = min(unknown)
        raise InputError(
            f"alerts: notify names {show(name)}, and the configuration file has no table "
            f"[webhooks.{name}]; {_add_or_choose(names)}",
            setting="alerts",
        )


def _add_or_choose(names: Collection[str]) -> str:
    return f"add one, or choose from {show(sorted(names), 400)}" if names else "add one"


def _webhook(name: str, table: dict[str, Any], public_url: str | None) -> Webhook:
    for unknown in table.keys() - _FIELDS:
        raise InputError(f"unknown field {show(unknown)}; the fields are {', '.join(_FIELDS)}")
    url = table.get("url") or _from_environment(table, "url_variable")
    if not http.is_address(url):
        raise InputError(
            "set url to an http or https address with no user name in it, "
            "or url_variable to the name of a variable of the environment that holds one"
        )
    timeout = table.get("timeout", 10)
    if type(timeout) not in (int, float) or not 0 < timeout <= 300:
        raise InputError("timeout must be a number of seconds above 0, up to 300")
    format_name = table.get("format", "json")
    if not isinstance(format_name, str) or format_name not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}")
    token = _from_environment(table, "token_variable")
    if token is None and FORMATS[format_name].token_in_body:
        raise InputError(
            f"format {format_name} needs a routing key; put it in a variable of the environment, "
            "and set token_variable to the name of that variable"
        )
    # Python would refuse such a header with an error that quotes it.
    if token and not re.fullmatch(r"[!-~]+", token):
        raise InputError(
            "the variable that token_variable names holds a space or a character that is not "
            "printable ASCII; set it to the credential alone, with no word such as Bearer before it"
        )
    return Webhook(name, str(url), timeout, format_name, token, public_url)


def _from_environment(table: dict[str, Any], setting: str) -> str | None:
    """Return the value of the variable that a setting names, or None without that setting."""
    if setting not in table:
        return None
    variable = str(table[setting])
    if value := os.environ.get(variable, "").strip():
        return value
    # What does not look like a name may be the secret itself, put there by mistake.
    which = f"the variable {variable}" if _VARIABLE_NAME.fullmatch(variable) else "a variable"
    raise InputError(
        f"{setting} names {which}, which is empty or not set; "
        "set it in the environment before you start streambound"
    )


def _public_url(table: dict[str, Any]) -> str | None:
    for unknown in table.keys() - {"public_url"}:
        raise InputError(f"unknown field {show(unknown)}; the only field is public_url")
    if "public_url" not in table:
        return None
    url = table["public_url"]
    # These marks would end the link early, in a URL or in a chat tool's markup.
    if not http.is_address(url) or re.search(r'[?#<>|"`\\]', url) or len(url) > _LONGEST_PUBLIC_URL:
        raise InputError(
            "public_url must be the http or https address at which people open the dashboard, such "
            'as "https://bounds.example.com", with no user name, query or fragment, and of at most '
            f"{_LONGEST_PUBLIC_URL} characters"
        )
    return str(url).rstrip("/")
