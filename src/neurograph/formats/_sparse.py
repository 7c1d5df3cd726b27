"""SciPy's sparse matrices from files. Its kernels trust the pointers, and crash on wrong ones."""

from typing import Any


def check_pointers(matrix: Any) -> None:
    """Raise ValueError unless the arrays of a matrix fit one another."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
        # SciPy leaves this out if the last pointer is 0 or less.
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("the pointers of a sparse matrix go backwards")
