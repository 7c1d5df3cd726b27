"""Optional packages, loaded on first use."""

import importlib
from typing import Any

from neurograph._errors import MissingDependencyError

# Modules that pip knows by another name, or that come with another package.
_PACKAGES = {"nrrd": "pynrrd", "contourpy": "matplotlib"}


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it. `purpose` starts the message: "reading a.csv"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = _PACKAGES.get(package, package)
        raise MissingDependencyError(
            f"{purpose} needs {package}: run `pip install {package}`, "
            f"or `pip install '.[{extra}]'` in neurograph's source folder"
        ) from error
