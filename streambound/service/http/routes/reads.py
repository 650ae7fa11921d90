"""The routes that read a metric: bounds, differences, counts and status."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from streambound.metric import Metric, is_carried, is_sliding
from streambound.monitor import retry_on_damage
from streambound.service.http.models import Counts, DiffPage, Page, Status
from streambound.service.http.routes.common import (
    Name,
    json_response,
    metrics_router,
    repeated_parameter_notes,
)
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


def router(registry: Registry, pools: WorkerPools) -> APIRouter:
    routes = metrics_router()
    limits = registry.limits

    @routes.get("/{name}/bounds", response_model=Page)
    async def get_bounds(
        name: Name, request: Request, params: Annotated[BoundsParameters, Query()]
    ) -> Response:
        """A page of intervals, a row for each window and key."""
        durable = registry.get(name)
        quick = len(params.key) == 1 and not _joins_panes(durable.metric)
        pool = pools.lookups if quick else pools.scans
        return await pool.run(
            lambda: json_response(
                retry_on_damage(
                    lambda: page_of(durable, params, limits, repeated_parameter_notes(request))
                )
            )
        )

    @routes.get("/{name}/diff", response_model=DiffPage)
    async def get_diff(
        name: Name, request: Request, params: Annotated[DiffParameters, Query()]
    ) -> Response:
        """A page of differences or ratios: each key against a baseline, or the window before."""
        durable = registry.get(name)
        notes = repeated_parameter_notes(request)
        return json_response(
            await pools.scans.run(
                retry_on_damage, lambda: diff_page(durable, params, limits, notes)
            )
        )

    @routes.get("/{name}/counts", response_model=Counts)
    async def get_counts(name: Name, params: Annotated[CountsParameters, Query()]) -> Response:
        """The category counts behind one key's interval. A private metric's are noisy."""
        durable = registry.get(name)
        pool = pools.scans if _joins_panes(durable.metric) else pools.lookups
        return json_response(
            await pool.run(retry_on_damage, lambda: counts_of(durable, params, limits))
        )

    @routes.get("/{name}/status", response_model=Status)
    async def get_status(name: Name) -> Response:
        """A metric's tallies, windows and categories, and the methods that it can answer."""
        return json_response(await pools.lookups.run(status_of, registry, registry.get(name)))

    return routes


def _joins_panes(metric: Metric) -> bool:
    """Return whether reading a window combines several panes, which is too slow for a lookup."""
    return is_sliding(metric) or is_carried(metric)
