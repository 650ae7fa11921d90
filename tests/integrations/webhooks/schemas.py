"""What each service takes, as far as streambound uses it. The manual names the sources."""

from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from tests.integrations.webhooks.helpers import reply

Url = Annotated[str, Field(pattern=r"^https?://[!-~]+$")]


def text(most=None):
    return Annotated[str, Field(min_length=1, max_length=most)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class Slack(Strict):
    text: text(4000)
    unfurl_links: bool = True


class AllowedMentions(Strict):
    parse: list[Literal["users", "roles", "everyone"]]


class Discord(Strict):
    content: text(2000)
    allowed_mentions: AllowedMentions | None = None


class TextBlock(Strict):
    type: Literal["TextBlock"]
    text: text()
    wrap: bool = False


class OpenUrl(Strict):
    type: Literal["Action.OpenUrl"]
    title: text()
    url: Url


class Card(Strict):
    schema_url: Url = Field(alias="$schema")
    type: Literal["AdaptiveCard"]
    version: Literal["1.0", "1.1", "1.2"]
    body: Annotated[list[TextBlock], Field(min_length=1)]
    actions: list[OpenUrl] = []


class Attachment(Strict):
    contentType: Literal["application/vnd.microsoft.card.adaptive"]
    contentUrl: None = None
    content: Card


class Teams(Strict):
    type: Literal["message"]
    attachments: Annotated[list[Attachment], Field(min_length=1)]


class GoogleChat(Strict):
    text: text()


class Link(Strict):
    href: Url
    text: str = ""


class Payload(Strict):
    summary: text(1024)
    source: text()
    severity: Literal["critical", "error", "warning", "info"]
    timestamp: AwareDatetime | None = None
    kind: str = Field("", alias="class")
    custom_details: dict[str, Any] = {}


class Resolve(Strict):
    routing_key: Annotated[str, Field(min_length=32, max_length=32)]
    event_action: Literal["resolve"]
    dedup_key: text(255)


class Trigger(Resolve):
    event_action: Literal["trigger"]
    payload: Payload
    client: str = ""
    links: list[Link] = []


# The bodies that a service takes, its status for success, and the most bytes, where it names them.
SERVICES = {
    "slack": ([Slack], 200, None),
    "discord": ([Discord], 200, None),
    "teams": ([Teams], 202, 28_000),
    "google_chat": ([GoogleChat], 200, 32_000),
    "pagerduty": ([Trigger, Resolve], 202, None),
}


def strict(service):
    """An answer for `Receiver` that refuses whatever breaks the service's schema."""
    models, success, most_bytes = SERVICES[service]

    def judge(handler):
        if handler.headers["Content-Type"] != "application/json":
            return reply(415)(handler)
        if most_bytes and len(handler.body) > most_bytes:
            return reply(413)(handler)
        faults = []
        for model in models:
            try:
                model.model_validate_json(handler.body)
            except ValidationError as error:
                faults.append(error.errors()[0]["type"])
            else:
                return reply(success)(handler)
        return reply(400, " ".join(faults))(handler)

    return judge
