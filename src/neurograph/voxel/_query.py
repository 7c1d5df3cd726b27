"""One direction of a store, ready to sum over pieces of brain."""

from collections.abc import Iterable

import numpy as np

from neurograph._errors import LossError
from neurograph._native import _voxel
from neurograph._native.arrays import Array, Index
from neurograph._native.machine import path_number, threads
from neurograph.parallel._group import Group
from neurograph.voxel._layout import MATRIX, REGIONS, Direction
from neurograph.voxel._spill import share_of

Plan = tuple[Index, Index, Index]
"""For each term of a sum: its matrix, its row there, and its weight."""


class Query:
    """Holds nothing that a query changes, so several threads may use it at once."""

    def __init__(self, direction: Direction, caches: Iterable[str] | None = None) -> None:
        names = sorted(direction.caches if caches is None else caches, key=lambda name: name == REGIONS)
        self.matrices = {MATRIX: direction.matrix} | {name: direction.caches[name] for name in names}
        self._found, self._file, given = direction.found, direction.matrix.file, direction.given
        atoms = (
            (given.atom_at, given.atom_sizes) if REGIONS in names else (given.slot_at[:0], given.sizes[:0])
        )
        self._kernel = _voxel.Summer(
            [each.kernel for each in self.matrices.values()],
            [each.bounds for each in self.matrices.values() if each.bounds is not None],
            given.slot_at,
            given.sizes,
            *atoms,
        )

    def plan(self, positions: Index) -> Plan:
        """The cheapest sum that the planner finds for some distinct positions."""
        return self._kernel.plan(positions)

    def words(self, plan: Plan) -> Index:
        """How much each term reads."""
        (which, rows, _), words = plan, np.empty_like(plan[0])
        for number, matrix in enumerate(self.matrices.values()):
            chosen = rows[which == number]
            words[which == number] = matrix.offsets[chosen + 1] - matrix.offsets[chosen]
        return words

    def by_slot(self, plan: Plan) -> Array:
        """The sum in each column, as float64."""
        sums = np.zeros(len(self._found))
        with self._file.reading():
            self._kernel.sum_columns(*plan, sums, threads(), path_number())
        return sums

    def volume(self, positions: Index) -> Array:
        """The sum at each position, as float32."""
        volume = np.zeros(len(self._found.slot_at), np.float32)
        with self._file.reading():
            self._kernel.sum_positions(
                *self.plan(positions), *self._found.positions, volume, threads(), path_number()
            )
        return volume

    def shared_volume(self, positions: Index, group: Group) -> Array:
        """Collective. The same, with each rank reading its own rows of the file."""
        with group.agreed():
            which, rows, weights = self.plan(positions)
            order = np.lexsort((rows, which))
            mine = order[slice(*share_of(self.words((which, rows, weights))[order], group.rank, group.size))]
            sums = self.by_slot((which[mine], rows[mine], weights[mine]))
        group.add_up(sums)
        with group.agreed(), np.errstate(over="ignore"):
            volume = np.append(sums, 0).astype(np.float32)[self._found.slot_at]
            if not np.isfinite(volume).all():
                raise LossError(
                    f"{self._file.where}: a sum is beyond the range of float32; scale the matrix down"
                )
        return volume
