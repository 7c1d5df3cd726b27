"""Serves the viewer's files."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

import neurograph
from neurograph.server._refusal import Refusal

# Nothing here names another origin, so the page can make no outside request.
POLICY = (
    "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; font-src 'self' data:; connect-src 'self' data: blob:; "
    "worker-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The system's own table may call JavaScript plain text, which browsers refuse as a module.
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".mjs": "text/javascript",
    ".css": "text/css",
    ".json": "application/json",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}

router = APIRouter(include_in_schema=False)


def _find(name: str) -> Path | None:
    # An editable install has our files in the source tree, and those that the build fetched elsewhere.
    for package in neurograph.__path__:
        folder = Path(package, "server", "static")
        for file in folder.rglob("*"):
            if file.relative_to(folder).as_posix() == name and file.is_file():
                return file
    return None


@router.api_route("/static/{name:path}", methods=["GET", "HEAD"])
def static(name: str) -> FileResponse:
    """One file. The name is compared with those that exist, and never becomes a path."""
    if (file := _find(name)) is None:
        raise Refusal(404, f"the viewer has no file {name!r}; the API is described at /api/v1/openapi.json")
    return FileResponse(file, media_type=_TYPES.get(file.suffix, "text/plain"))


@router.api_route("/", methods=["GET", "HEAD"])
def page() -> FileResponse:
    """The viewer."""
    return static("index.html")
