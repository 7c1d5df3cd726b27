"""The forms in which a matrix can be given to `build`."""

from neurograph.voxel.matrices._streams import NumberedRows

__all__ = ["NumberedRows"]
