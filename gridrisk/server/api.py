"""The routes of the query API: each hands its request to `Results`."""

from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from gridrisk.query.selection import parse_where
from gridrisk.server.answers import MOST_ROWS, PROBLEMS, TABLE, document, rows
from gridrisk.server.parameters import Listing, Question, SensitivityQuestion, StoreName, opened

router = APIRouter(prefix="/api/stores", tags=["queries"], responses=PROBLEMS)


@router.get("")
def stores(request: Request) -> Response:
    """The names of the stores that are served."""
    return document(request.app.state.catalogue.names())


@router.get("/{store}")
def describe(request: Request, store: StoreName) -> Response:
    """A store's `status`, `axes`, `dimensions`, `outputs` with their units, `limits` and `provenance`."""
    results = opened(request, store)
    return document(
        {
            "name": store,
            "status": results.status().record(),
            "axes": list(results.axes),
            "dimensions": results.dimensions,
            "coordinates": results.coordinates,
            "outputs": {name: asdict(spec) for name, spec in results.outputs.items()},
            "limits": [asdict(limit) for limit in results.limits],
            "provenance": results.provenance,
        }
    )


@router.get("/{store}/status")
def status(request: Request, store: StoreName) -> Response:
    """How many `cells` are `done`, `pending` and `failed`, whether it is `running`, and when `updated`."""
    return document(opened(request, store).status().record())


@router.get("/{store}/query", responses=TABLE)
def query(request: Request, store: StoreName, asked: Annotated[Question, Query()]) -> Response:
    """Points, slices, worst cells, frontiers, slopes, ratios or a distribution, as in `gridrisk query`.

    For example `?measure=value_at_risk&correlation=0.3&level=0.999`. An answer has at most 100,000 rows.
    """
    table = opened(request, store).query(
        ",".join(asked.measure),
        asked.selected(request),
        ratio_to=parse_where(asked.ratio_to) or None,
        max_rows=MOST_ROWS,
        **asked.model_dump(exclude={"measure", "where", "ratio_to", "format"}),
    )
    return rows(table, asked.format)


@router.get("/{store}/sensitivity", responses=TABLE)
def sensitivity(
    request: Request, store: StoreName, asked: Annotated[SensitivityQuestion, Query()]
) -> Response:
    """Each swept or sampled parameter's Sobol indices, as in `gridrisk sensitivity`."""
    table = opened(request, store).sensitivity(
        asked.measure, asked.selected(request), currency=asked.currency
    )
    return rows(table, asked.format)


@router.get("/{store}/breaches", responses=TABLE)
def breaches(request: Request, store: StoreName, asked: Annotated[Listing, Query()]) -> Response:
    """Each value past one of the job's limits, worst first."""
    return rows(opened(request, store).breaches(), asked.format, asked.most)


@router.get("/{store}/headroom", responses=TABLE)
def headroom(request: Request, store: StoreName, asked: Annotated[Listing, Query()]) -> Response:
    """Each of the job's limits with its `state`, its worst `value` and `headroom`, and a `statement`."""
    return rows(opened(request, store).headroom(), asked.format, asked.most)


@router.get("/{store}/failures", responses=TABLE)
def failures(request: Request, store: StoreName, asked: Annotated[Listing, Query()]) -> Response:
    """The failed cells, each with its reason and a command to replay it."""
    return rows(opened(request, store).failures(), asked.format, asked.most)
