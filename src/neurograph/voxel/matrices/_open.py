"""Tells the forms of a matrix apart."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from neurograph._errors import ArgumentTypeError
from neurograph.voxel.matrices._dense import DenseArray
from neurograph.voxel.matrices._options import Options
from neurograph.voxel.matrices._source import Recipe, Source
from neurograph.voxel.matrices._sparse import in_memory, is_sparse
from neurograph.voxel.matrices._streams import RowStream

if TYPE_CHECKING:
    from neurograph.voxel._atlas import Atlas


def open_matrix(matrix: Any, atlas: "Atlas", options: Options) -> Source:
    """Anything that `build` takes as a matrix."""
    if isinstance(matrix, Recipe):
        return matrix._open(atlas, options)
    if isinstance(matrix, np.ndarray):
        return DenseArray(matrix.T if options.take("transpose") else matrix, "the matrix")
    if is_sparse(matrix):
        return in_memory(matrix, "the matrix", bool(options.take("transpose")))
    if isinstance(matrix, Iterable) and not isinstance(matrix, bytes | str | Mapping | set):
        return RowStream(matrix)
    raise ArgumentTypeError(f"a matrix cannot be made of {type(matrix).__name__}")
