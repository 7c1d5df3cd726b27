"""Puts the routes, the guard and the datasets together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from neurograph import __version__
from neurograph.server import _job_routes, _neuron_routes, _static, _voxel_routes
from neurograph.server._guard import Guard
from neurograph.server._models import Failure
from neurograph.server._service import Service

_PREFIX = "/api/v1"


async def _to_guard(request: Request, error: Exception) -> Response:
    """FastAPI has answers of its own for these, but all failures are to look alike."""
    raise error


def assemble(service: Service, token: str | None) -> FastAPI:
    """The application. It closes the service when it shuts down."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        try:
            yield
        finally:
            service.close()

    app = FastAPI(
        title="neurograph",
        version=__version__,
        summary="Voxel and neuron connectivity.",
        openapi_url=f"{_PREFIX}/openapi.json",
        # These pages would load their scripts from other sites.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        # A variable in the environment could otherwise have FastAPI export requests, the token among them.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _to_guard, HTTPException: _to_guard},
    )
    app.state.service = service
    failure = {"model": Failure, "description": "The request was refused."}
    for routes in (_voxel_routes, _neuron_routes, _job_routes):
        app.include_router(routes.router, prefix=_PREFIX, responses={"4XX": failure, 503: failure})
    app.include_router(_static.router)
    app.add_middleware(Guard, token=token, folders=service.folders)
    return app
