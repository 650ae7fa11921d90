"""Bounds, differences, counts and status."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from streambound.metric import Metric, is_carried, is_sliding
from streambound.monitor import retry_on_damage
from streambound.service.http.models import Counts, DiffPage, Page, Status
from streambound.service.http.routes.common import Name, answer, metrics_router, repeats
from streambound.service.http.worker_pools import WorkerPools
from streambound.service.queries.differences import diff_page
from streambound.service.queries.pages import page_of
from streambound.service.queries.parameters import (
    BoundsParameters,
    CountsParameters,
    DiffParameters,
)
from streambound.service.queries.status import counts_of, status_of
from streambound.service.registry import Registry


def router(registry: Registry, lanes: WorkerPools) -> APIRouter:
    routes, limits = metrics_router(), registry.limits

    @routes.get("/{name}/bounds", response_model=Page)
    async def get_bounds(
        name: Name, request: Request, asked: Annotated[BoundsParameters, Query()]
    ) -> Response:
        """A page of intervals, a row for each window and key."""
        durable = registry.get(name)
        quick = len(asked.key) == 1 and not _joins(durable.metric)
        lane = lanes.lookups if quick else lanes.scans
        return await lane.run(
            lambda: answer(
                retry_on_damage(lambda: page_of(durable, asked, limits, repeats(request)))
            )
        )

    @routes.get("/{name}/diff", response_model=DiffPage)
    async def get_diff(
        name: Name, request: Request, asked: Annotated[DiffParameters, Query()]
    ) -> Response:
        """A page of differences or ratios: each key against a baseline, or the window before."""
        durable, notes = registry.get(name), repeats(request)
        return answer(
            await lanes.scans.run(retry_on_damage, lambda: diff_page(durable, asked, limits, notes))
        )

    @routes.get("/{name}/counts", response_model=Counts)
    async def get_counts(name: Name, asked: Annotated[CountsParameters, Query()]) -> Response:
        """The category counts behind one key's interval. A private metric's are noisy."""
        durable = registry.get(name)
        lane = lanes.scans if _joins(durable.metric) else lanes.lookups
        return answer(await lane.run(retry_on_damage, lambda: counts_of(durable, asked, limits)))

    @routes.get("/{name}/status", response_model=Status)
    async def get_status(name: Name) -> Response:
        """A metric's tallies, windows and categories, and the methods that it can answer."""
        return answer(await lanes.lookups.run(status_of, registry, registry.get(name)))

    return routes


def _joins(metric: Metric) -> bool:
    return is_sliding(metric) or is_carried(metric)
