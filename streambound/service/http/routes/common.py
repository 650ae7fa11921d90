"""What the routes share."""

from __future__ import annotations

from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Path, Request
from starlette.responses import Response

from streambound.errors import show
from streambound.fields import NAME_PATTERN
from streambound.service.http.models import Error
from streambound.service.http.problems import STATUSES

Name = Annotated[str, Path(json_schema_extra={"pattern": NAME_PATTERN}, examples=["revenue"])]


def metrics_router(prefix: str = "/v1/metrics") -> APIRouter:
    refusals: dict[int | str, dict[str, Any]] = {
        status: {"model": Error, "description": text} for status, (text, *_) in STATUSES.items()
    }
    return APIRouter(prefix=prefix, responses=refusals)


def answer(content: Any, status: int = 200) -> Response:
    """JSON without a second pass through the response model, which is slow for long pages."""
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def repeats(request: Request) -> list[str]:
    """A note for each parameter that takes one value and was given several."""
    asked = request.query_params
    return [
        f"The parameter {show(name)} was given more than once, and only the last, "
        f"{show(asked[name])}, is used."
        for name in asked
        if name != "key" and len(asked.getlist(name)) > 1
    ]


def body_of(schemas: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The OpenAPI entry of a body that a route reads for itself, by media type."""
    content = {kind: {"schema": schema} for kind, schema in schemas.items()}
    return {"requestBody": {"required": True, "content": content}}
