"""The functions and generators of `neuroh5.io`, with its parameters, results and distribution over ranks.

Write `from neurograph.compat.neuroh5 import ...` for `from neuroh5.io import ...`, or call `install` first.
As in neuroh5, every call is collective, and `comm=None` means `MPI.COMM_WORLD`.
docs/migrating-from-neuroh5.md lists the differences.
"""

import importlib.machinery
import importlib.util
import sys

from neurograph.compat._calls import NeuroH5Error
from neurograph.compat._cell_reading import (
    NeuroH5CellAttrIter,
    bcast_cell_attributes,
    read_cell_attribute_selection,
    read_cell_attributes,
    scatter_read_cell_attribute_selection,
    scatter_read_cell_attributes,
)
from neurograph.compat._generators import NeuroH5CellAttrGen, NeuroH5ProjectionGen, NeuroH5TreeGen
from neurograph.compat._graph_reading import (
    NeuroH5EdgeIter,
    bcast_graph,
    read_graph,
    read_graph_selection,
    scatter_read_graph,
    scatter_read_graph_selection,
)
from neurograph.compat._metadata import (
    read_cell_attribute_info,
    read_graph_info,
    read_population_names,
    read_population_ranges,
    read_projection_names,
)
from neurograph.compat._tree_reading import (
    NeuroH5TreeIter,
    read_tree_selection,
    read_trees,
    scatter_read_tree_selection,
    scatter_read_trees,
)
from neurograph.compat._writing import (
    append_cell_attributes,
    append_cell_trees,
    append_graph,
    write_cell_attributes,
    write_graph,
)

__all__ = [
    "NeuroH5CellAttrGen",
    "NeuroH5CellAttrIter",
    "NeuroH5EdgeIter",
    "NeuroH5Error",
    "NeuroH5ProjectionGen",
    "NeuroH5TreeGen",
    "NeuroH5TreeIter",
    "append_cell_attributes",
    "append_cell_trees",
    "append_graph",
    "bcast_cell_attributes",
    "bcast_graph",
    "install",
    "read_cell_attribute_info",
    "read_cell_attribute_selection",
    "read_cell_attributes",
    "read_graph",
    "read_graph_info",
    "read_graph_selection",
    "read_population_names",
    "read_population_ranges",
    "read_projection_names",
    "read_tree_selection",
    "read_trees",
    "scatter_read_cell_attribute_selection",
    "scatter_read_cell_attributes",
    "scatter_read_graph",
    "scatter_read_graph_selection",
    "scatter_read_tree_selection",
    "scatter_read_trees",
    "write_cell_attributes",
    "write_graph",
]


def install() -> None:
    """Make `import neuroh5.io` give this module from now on, whether or not neuroh5 is installed.

    Call it on every rank, before the code that imports neuroh5. It changes nothing outside this process.
    """
    layer = sys.modules[__name__]
    if sys.modules.get("neuroh5.io", layer) not in (layer, None):
        raise NeuroH5Error(
            "neuroh5.io has been imported already; call install() before the code that uses it"
        )
    if (package := sys.modules.get("neuroh5")) is None:
        spec = importlib.machinery.ModuleSpec("neuroh5", None, is_package=True)
        # The other modules of an installed neuroh5 stay importable.
        if "neuroh5" not in sys.modules and (real := importlib.util.find_spec("neuroh5")):
            spec.submodule_search_locations = list(real.submodule_search_locations or ())
        package = sys.modules["neuroh5"] = importlib.util.module_from_spec(spec)
    sys.modules["neuroh5.io"] = vars(package)["io"] = layer
