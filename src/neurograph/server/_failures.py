"""Turns whatever goes wrong into a status and one line that names no path of the server."""

import logging
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from neurograph._errors import FileError, MissingDependencyError, NeurographError, printable
from neurograph.server._refusal import Refusal

_LONGEST = 1000
_log = logging.getLogger("neurograph.server")


def public(text: str, folders: Iterable[Path]) -> str:
    """A message as one printable line, with the files in `folders` by their names there.

    >>> public("/data/a/b.h5: cannot\\nread", [Path("/data"), Path("/data/a")])
    'b.h5: cannot read'
    """
    names = {str(form) for folder in folders for form in (folder.absolute(), folder.resolve())} - {os.sep}
    for name in sorted(names, key=len, reverse=True):
        text = re.sub(rf"(?<![\w.-]){re.escape(name)}(/|(?![\w.-]))", lambda m: "" if m[1] else ".", text)
    line = printable(" ".join(text[: 2 * _LONGEST].split()))
    return line if len(line) <= _LONGEST else line[:_LONGEST] + "..."


def _invalid(error: Mapping[str, Any]) -> str:
    if error["type"] == "json_invalid":
        return f"the body is not JSON: {error['ctx']['error']} at character {error['loc'][-1]}"
    if error["type"] == "recursion_loop":
        return "the body is nested too deeply; send the VOI as a mask"
    if tuple(error["loc"]) == ("body",) and error["type"] != "value_error":
        return "the body must be a JSON object, sent with Content-Type: application/json"
    # Pydantic names the member of a union that it tried as if that were a field.
    parts = [part for part in error["loc"][1:] if not str(part).startswith("constrained-")]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    return f"{place or 'the body'}: {error['msg'].removeprefix('Value error, ')}"


def explain(error: Exception) -> tuple[int, str]:
    """The status and the message."""
    match error:
        case Refusal():
            return error.status, str(error)
        case RequestValidationError():
            return 422, _invalid(error.errors()[0])
        case HTTPException(status_code=404 | 405):
            return error.status_code, f"{error.detail}; the routes are listed at /api/v1/openapi.json"
        case HTTPException():
            return error.status_code, str(error.detail)
        case MemoryError():
            return 503, "the server is out of memory; ask for less, or try again"
        case MissingDependencyError():
            return 501, str(error)
        case FileError():
            return 409, str(error)
        case NeurographError():
            return 400, str(error)
    _log.error(
        "unexpected %s: %s (NEUROGRAPH_DEBUG=1 shows where)",
        type(error).__name__,
        error,
        exc_info=error if os.environ.get("NEUROGRAPH_DEBUG") else None,
    )
    return 500, f"unexpected {type(error).__name__}; the server's log has more"
