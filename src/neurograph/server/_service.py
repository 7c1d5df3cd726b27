"""What the routes of one application share."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from neurograph.server import _limits
from neurograph.server._answers import Evaluation, Recent, Result
from neurograph.server._catalog import Catalog
from neurograph.server._jobs import Jobs
from neurograph.server._models import Query
from neurograph.server._space import Space

T = TypeVar("T")


class Service:
    """The datasets, and the few threads that work on them."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self.jobs: Jobs | None = None
        """None if the server is read-only."""
        self._recent = Recent()
        self._workers = ThreadPoolExecutor(_limits.WORKERS, "neurograph-voxels")
        # The readers of the other formats keep state, and go through HDF5, so they get one thread.
        self._reader = ThreadPoolExecutor(1, "neurograph-neurons")

    async def work(self, task: Callable[[], T]) -> T:
        """Do something that threads may do side by side."""
        return await asyncio.wrap_future(self._workers.submit(task))

    async def read(self, task: Callable[[], T]) -> T:
        """Do something with a `Projection`, one call at a time."""
        return await asyncio.wrap_future(self._reader.submit(task))

    def evaluation(self, space: Space) -> Evaluation:
        """A new allowance of work."""
        return Evaluation(self.catalog, self._recent, space)

    def answer(self, query: Query) -> Result:
        """The result of a query."""
        return self.evaluation(self.catalog.stores(query.datasets)[0]).query(query)

    def folders(self) -> list[Path]:
        """What no message may show."""
        return self.catalog.folders() + ([] if self.jobs is None else [self.jobs.folder.path])

    def close(self) -> None:
        """Drop what waits, cancel the jobs, let the queries finish, and close the files."""
        if self.jobs is not None:
            self.jobs.close()
        for pool in (self._workers, self._reader):
            pool.shutdown(cancel_futures=True)
        self.catalog.close()


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Served = Annotated[Service, Depends(_service)]
