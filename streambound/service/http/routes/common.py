"""Helpers that the routes share, for responses and for the OpenAPI schema."""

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
    """Return a router whose routes all list the service's error responses in the schema."""
    refusals: dict[int | str, dict[str, Any]] = {
        status: {"model": Error, "description": text} for status, (text, *_) in STATUSES.items()
    }
    return APIRouter(prefix=prefix, responses=refusals)


def json_response(content: Any, status: int = 200) -> Response:
    """Encode a JSON response directly, since the response model is slow for long pages."""
    return Response(msgspec.json.encode(content), status, media_type="application/json")


def repeated_parameter_notes(request: Request) -> list[str]:
    """Return a note for each parameter that takes one value and was given several."""
    params = request.query_params
    return [
        f"The parameter {show(name)} was given more than once, and only the last, "
        f"{show(params[name])}, is used."
        for name in params
        if name != "key" and len(params.getlist(name)) > 1
    ]


def body_of(schemas: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the OpenAPI entry for a body that a route reads itself, by media type."""
    content = {kind: {"schema": schema} for kind, schema in schemas.items()}
    return {"requestBody": {"required": True, "content": content}}
