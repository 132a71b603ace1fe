"""The application: routes, guards and errors put together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from anyio import to_thread
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer

from gridrisk.errors import GridriskError, StoreError
from gridrisk.server import api, explorer
from gridrisk.server.answers import refuse
from gridrisk.server.catalogue import Catalogue, NoSuchStore
from gridrisk.server.guards import Guard
from gridrisk.version import __version__

#: Further requests wait their turn, so that memory does not grow with the number of clients.
MOST_AT_ONCE = 4


def create_app(catalogue: Catalogue, token: str | None = None) -> FastAPI:
    """A read-only application over the stores of a catalogue."""
    app = FastAPI(
        title="gridrisk",
        summary="Stored credit loss distributions, VaR and shortfall.",
        version=__version__,
        # FastAPI's own pages load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=_lifespan,
        # `Guard` checks the token; this only declares it in the OpenAPI description.
        dependencies=[Depends(HTTPBearer(auto_error=False))] if token else [],
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={GridriskError: _refused, RequestValidationError: _invalid, 404: _no_route},
    )
    app.state.catalogue = catalogue
    app.include_router(api.router)
    app.include_router(explorer.router)
    app.add_middleware(Guard, token=token, public=frozenset(explorer.FILES))
    return app


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    to_thread.current_default_thread_limiter().total_tokens = MOST_AT_ONCE
    yield


async def _refused(_: Request, error: GridriskError) -> Response:
    status = 404 if isinstance(error, NoSuchStore) else 409 if isinstance(error, StoreError) else 400
    return refuse(status, str(error))


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    return refuse(400, " ".join(f"{each['loc'][-1]}: {each['msg']}." for each in error.errors()))


async def _no_route(request: Request, _: Any) -> Response:
    return refuse(404, f"There is nothing at {request.scope['path']}. See /openapi.json.")
