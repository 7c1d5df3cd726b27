"""Reading namespaces of cell attributes: for each attribute its cells, their pointers and their values."""

from collections.abc import Iterable, Iterator
from typing import Any

import h5py
import numpy as np

from neurograph._errors import FormatError
from neurograph._native.arrays import Array, Ranges
from neurograph._native.keys import bounds
from neurograph.formats import _extension
from neurograph.formats.synapses._columns import Integers, Values, open_values, place_of
from neurograph.model._attributes import Field
from neurograph.model._population import Population, describe
from neurograph.model._store import CellRows, CellStore
from neurograph.parallel._chunks import header_address
from neurograph.parallel._column import Column

INDEX, POINTER, VALUE = "Cell Index", "Attribute Pointer", "Attribute Value"
_NODE_INDEX = "Node Index"
_DYNAMICS, _DYNAMICS_LINK = "dynamics_params/", "dynamics_params%2F"
OWN_ROOT = f"{_extension.GROUP}/Cells"
"""Where the populations lie in a format that has no place for them."""


def link_name(attribute: str) -> str:
    """The group of an attribute. SONATA's names of model parameters alone may have a slash."""
    return attribute.replace(_DYNAMICS, _DYNAMICS_LINK, 1) if attribute.startswith(_DYNAMICS) else attribute


def labels_path(attribute: str) -> str:
    """Where the labels of a text attribute lie, given its group."""
    return f"{_extension.GROUP}/Cell labels/{attribute.removeprefix(OWN_ROOT + '/')}"


def _integers(group: Any, name: str) -> Integers:
    dataset = group.get(name)
    if not isinstance(dataset, h5py.Dataset) or len(dataset.shape or ()) != 1:
        raise FormatError(f"{place_of(group)}/{name} is missing, or is not a list")
    return Integers(Column(dataset))


class NamespaceStore(CellStore):
    """One namespace. An attribute's rows are read and checked on first use."""

    def __init__(self, group: Any, population: Population, by_gid: bool = False) -> None:
        """With `by_gid` the namespace serves all populations, as those below /Nodes do."""
        self.name, self.population, self._by_gid = group.name.rpartition("/")[2], population, by_gid
        self._groups: dict[str, Any] = {}
        self._values: dict[str, Values] = {}
        self._rows: dict[object, CellRows] = {}
        self._keys: dict[str, object] = {}
        self.faults: dict[str, str] = {}
        file = group.file
        for link in group:
            if isinstance(item := group[link], h5py.Group) and VALUE in item:
                name = link.replace(_DYNAMICS_LINK, _DYNAMICS, 1)
                try:
                    labels = _extension.load_texts(file, labels_path(item.name[1:]), file.filename)
                    values = open_values(item[VALUE], labels)
                    if values.outline.shape:
                        raise FormatError(f"{place_of(item)}/{VALUE} is not a list")
                    self._values[name], self._groups[name] = values, item
                except FormatError as error:
                    self.faults[name] = str(error)
        self.fields = {name: values.outline for name, values in self._values.items()}

    def field(self, name: str) -> Field:
        return self._values[name].field()

    def rows(self, name: str) -> CellRows:
        if name not in self._keys:
            group, n_values = self._groups[name], len(self._values[name])
            index = _integers(group, _NODE_INDEX if self._by_gid else INDEX)
            pointer = _integers(group, POINTER) if POINTER in group else None
            # The attributes of trees share these datasets through links.
            key = (n_values, *(header_address(c.column.dataset) for c in (index, pointer) if c is not None))
            if key not in self._rows:
                self._rows[key] = self._load(index, pointer, n_values)
            self._keys[name] = key
        return self._rows[self._keys[name]]

    def _load(self, index: Integers, pointer: Integers | None, n_values: int) -> CellRows:
        ids, population = index.read(), self.population
        if pointer is None:  # Every cell has all the values; `values` repeats them.
            ranges = Ranges(np.arange(len(ids)) * n_values, np.full(len(ids), n_values))
        else:
            offsets = pointer.read() if len(pointer) or len(ids) else np.zeros(1, np.int64)
            place = pointer.column.place
            if len(offsets) != len(ids) + 1:
                raise FormatError(
                    f"{place} has {len(offsets)} entries for {len(ids)} cells; it needs one more"
                )
            if (back := np.flatnonzero(offsets[1:] < offsets[:-1])).size:
                raise FormatError(f"{place}: pointer {back[0] + 1} runs backwards")
            if (offsets[0], offsets[-1]) != (0, n_values):
                raise FormatError(
                    f"{place} runs from {offsets[0]} to {offsets[-1]}, but there are {n_values} values"
                )
            ranges = Ranges(offsets[:-1], np.diff(offsets))
        if self._by_gid:
            return CellRows(ids, ranges).pick(
                np.flatnonzero((ids >= population.start) & (ids < population.stop))
            )
        for relative in bounds(ids) if len(ids) else ():
            if not 0 <= relative < population.size:
                raise FormatError(
                    f"{index.column.place}: cell {relative + population.start} is outside "
                    f"{describe(population)}"
                )
        return CellRows(ids + population.start, ranges)

    def values(self, name: str, ranges: Ranges) -> Array:
        values = self._values[name]
        if POINTER in self._groups[name]:
            return values.read(ranges)
        return np.tile(values.read(Ranges.span(0, len(values))), ranges.total // max(1, len(values)))


def _namespaces(group: Any) -> Iterator[Any]:
    return (item for name in group or () if isinstance(item := group[name], h5py.Group))


def read_namespaces(file: Any, root: str, populations: Iterable[Population]) -> Iterator[CellStore]:
    """The namespaces of some populations, which lie below `root`."""
    if (top := file.get(root)) is not None:
        for population in populations:
            for group in _namespaces(top.get(population.name.replace("/", "%2F"))):
                yield NamespaceStore(group, population)


def read_node_namespaces(file: Any, populations: Iterable[Population]) -> Iterator[CellStore]:
    """What neuroh5's tools store for all populations together."""
    for group in _namespaces(file.get("Nodes")):
        yield from (NamespaceStore(group, population, by_gid=True) for population in populations)
