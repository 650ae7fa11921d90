"""`streambound notify`: sends a test alert to webhooks, and prints what each one answered."""

from pathlib import Path

import typer

from streambound.cli.output.stdout import guarded_stdout
from streambound.cli.output.terminal import escape_controls
from streambound.errors import InputError
from streambound.integrations.webhooks import Outcome, post, trial_messages, webhooks_in

_NOT_DELIVERED = 1


def run(config: Path, names: list[str] | None) -> None:
    webhooks = webhooks_in(config, names or ())
    if not webhooks:
        raise InputError(f"{config} has no webhook; start one with a line like [webhooks.oncall]")
    # A closed output must not leave a test page open.
    with guarded_stdout():
        outcomes = set()
        for webhook in webhooks.values():
            # The RESOLVED follows even a failure, as a FIRING with no answer may have arrived.
            for message in trial_messages(webhook.public_url):
                outcome, reason, _ = post(webhook, message)
                outcomes.add(outcome)
                status = "FIRING" if message.body["firing"] else "RESOLVED"
                verdict = "accepted" if outcome is Outcome.ACCEPTED else "failed"
                print(escape_controls(f"{webhook.name}: {status} {verdict}: {reason}"), flush=True)
        if outcomes != {Outcome.ACCEPTED}:
            raise typer.Exit(_NOT_DELIVERED)
