"""Vertex metrics: how many edges, and how many distinct partners, each cell has."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from neurograph._errors import ArgumentError, ArgumentTypeError
from neurograph._native.arrays import Array, Index
from neurograph.model._network import Network
from neurograph.model._population import Population, find_population
from neurograph.model._projection import Projection
from neurograph.model._ragged import Cells
from neurograph.model._writer import Writer
from neurograph.parallel._external_sort import ExternalSort, Histogram, memory_bytes, rows_at_once
from neurograph.parallel._memory import check_room
from neurograph.partition._wiring import Chosen, Wiring, add_ones, pack, run_starts, unpack

NAMESPACE = "Vertex Metrics"
_Counts = dict[tuple[str, str, bool], Index]
"""By population, direction and whether partners are counted only once."""


class Degrees:
    """The degrees of every cell over some projections, the same on every rank. Get them from `degrees` or
    `degrees_by_projection`. They stay valid after the file is closed.
    """

    populations: dict[str, Population]
    """The populations that it covers."""
    n_edges: int
    n_pairs: int | None
    """The distinct pairs of a source and a target, or None if they were not counted."""

    def __init__(
        self, where: str, populations: Iterable[Population], counts: _Counts, unique: bool, suffix: str = ""
    ) -> None:
        self._where, self._counts, self._suffix = where, counts, suffix
        self.populations = {each.name: each for each in populations}
        totals = [
            sum(int(c.sum()) for key, c in counts.items() if key[1:] == ("in", u)) for u in (False, True)
        ]
        self.n_edges, self.n_pairs = totals[0], totals[1] if unique else None

    def __repr__(self) -> str:
        return f"<Degrees of {list(self.populations)}: {self.n_edges} edges>"

    def _population(self, population: str | Population | None) -> Population:
        if population is None and len(self.populations) == 1:
            return next(iter(self.populations.values()))
        return find_population(self.populations, population, self._where)  # type: ignore[arg-type]

    def of(
        self,
        population: str | Population | None = None,
        direction: Literal["in", "out"] = "in",
        *,
        unique: bool = False,
        normalised: bool = False,
    ) -> Array:
        """One metric of a population, which can be left out if there is only one. Entry i is for id
        `start + i`.

        With `unique`, parallel edges count once. `normalised` gives float64 shares of the metric's sum over
        all populations, in place of int64 counts.
        """
        found = self._population(population)
        if direction not in ("in", "out"):
            raise ArgumentError(f"direction must be one of 'in', 'out', not {direction!r}")
        total = self.n_pairs if unique else self.n_edges
        if total is None:
            raise ArgumentError(f"{self._where}: these degrees were counted with unique=False")
        counts = self._counts.get((found.name, direction, bool(unique)))
        counts = np.zeros(found.size, np.int64) if counts is None else counts
        return counts / max(1, total) if normalised else counts.copy()

    def _directions(self, population: str) -> list[Literal["in", "out"]]:
        """Those that apply: a projection has no edges into its source population, unless that is its
        target.
        """
        both: list[Literal["in", "out"]] = ["in", "out"]
        return [each for each in both if not self._suffix or (population, each, False) in self._counts]

    def write(self, out: Writer, namespace: str = NAMESPACE) -> None:
        """Collective. Store all metrics as cell attributes under neuroh5's names, in place of any of the same
        names. Shares are stored as float32.
        """
        if not isinstance(out, Writer):
            raise ArgumentTypeError(
                f"degrees are written to what neurograph.create or append returns, not {type(out).__name__}"
            )
        group = out._group
        for name, population in self.populations.items():
            with group.agreed():
                stored = out._end(name, "cells'")
                if stored.size != population.size:
                    raise ArgumentError(
                        f"{out._path}: population {name!r} has {stored.size} cells, but {population.size} in "
                        f"{self._where}"
                    )
                first, stop = (population.size * rank // group.size for rank in (group.rank, group.rank + 1))
                columns = {}
                for direction in self._directions(name):
                    for unique in (False, True)[: 1 if self.n_pairs is None else 2]:
                        metric = f"{'unique ' * unique}{direction}degree"
                        counts = self.of(name, direction, unique=unique)[first:stop]
                        shares = self.of(name, direction, unique=unique, normalised=True)[first:stop]
                        columns[metric.capitalize() + self._suffix] = counts.astype(np.uint64)
                        columns[f"Norm {metric}{self._suffix}"] = shares.astype(np.float32)
                cells = Cells(stored.start + np.arange(first, stop), columns)
            out.write_cells(cells, name, namespace, replace=True)


def _count(wiring: Wiring, projections: Sequence[Projection], unique: bool, memory: int) -> _Counts:
    """Collective. The counts over projections that all join the same two populations."""
    group, source, target = wiring.group, projections[0].source, projections[0].target
    first_source, first_target = (wiring.cells.slices[each.name].start for each in (source, target))
    most = rows_at_once(sum(p.n_edges for p in projections), 8, memory)
    with group.agreed():
        what = f"{wiring.net.path}: the degrees of {target.size + source.size:,} cells"
        check_room(8 * (target.size + source.size) * (2 + unique), what, "number the cells without gaps")
        into, out_of = np.zeros(target.size, np.int64), np.zeros(source.size, np.int64)
        histogram = Histogram(first_target, first_target + target.size, memory)
    for sources, targets in wiring.pieces("Counting", projections=projections, most=most):
        add_ones(into, targets, first_target)
        add_ones(out_of, sources, first_source)
    counts = {
        (target.name, "in", False): group.reduce(into),
        (source.name, "out", False): group.reduce(out_of),
    }
    if not unique:
        return counts
    if target.size:
        histogram.bins[:] = np.add.reduceat(into, np.arange(0, target.size, 1 << histogram.shift))
    into[:], out_of[:] = 0, 0
    if counts[target.name, "in", False].any():
        with group.agreed():
            like, folder = [np.empty(0, np.uint32)] * 2, Path(tempfile.gettempdir())
        # Equal pairs meet in the bucket of their target, wherever in the file they lie.
        with ExternalSort(group, histogram, like, memory, folder) as sort:
            for sources, targets in wiring.pieces("Sorting", projections=projections, most=most):
                sort.add([targets, sources])
            for _, runs, (sources,) in sort.buckets():
                with group.agreed():
                    keys = pack(runs.expand(), sources)
                    if (keys[1:] < keys[:-1]).any():
                        keys.sort()
                    targets, sources = unpack(keys[run_starts(keys)])
                    add_ones(into, targets, first_target)
                    add_ones(out_of, sources, first_source)
    return counts | {
        (target.name, "in", True): group.reduce(into),
        (source.name, "out", True): group.reduce(out_of),
    }


def _start(net: Network, projections: Chosen, unique: bool, memory: int | str | None) -> tuple[Wiring, int]:
    wiring = Wiring(net, projections)
    with wiring.group.agreed():
        limit = memory_bytes(memory)
    wiring.group.same((bool(unique), limit), "`unique` or `memory`")
    return wiring, limit


def _by_ends(projections: Iterable[Projection]) -> Mapping[tuple[str, str], list[Projection]]:
    found: dict[tuple[str, str], list[Projection]] = {}
    for p in projections:
        found.setdefault((p.source.name, p.target.name), []).append(p)
    return found


def degrees(
    net: Network, projections: Chosen = None, *, unique: bool = True, memory: int | str | None = None
) -> Degrees:
    """Collective. The degrees of all cells over the named projections together, by default all.

    A rank holds at most `memory` of edges, and keeps the rest in a temporary file. `unique=False` leaves out
    the counts of distinct partners, which are what needs sorting.
    """
    wiring, limit = _start(net, projections, unique, memory)
    total: _Counts = {}
    # Only projections between the same two populations can repeat each other's pairs.
    for alike in _by_ends(wiring.projections).values():
        for key, counts in _count(wiring, alike, unique, limit).items():
            total[key] = total[key] + counts if key in total else counts
    return Degrees(str(net.path), net.populations.values(), total, unique)


def degrees_by_projection(
    net: Network, projections: Chosen = None, *, unique: bool = True, memory: int | str | None = None
) -> dict[str, Degrees]:
    """Collective. The degrees within each projection, by its name. The arguments are those of `degrees`."""
    wiring, limit = _start(net, projections, unique, memory)
    alike, found = _by_ends(net.projections.values()), {}
    for p in wiring.projections:
        suffix = f" {p.source.name} -> {p.target.name}"
        if len(alike[p.source.name, p.target.name]) > 1:
            suffix += f" ({p.name})"
        counts = _count(wiring, [p], unique, limit)
        found[p.name] = Degrees(p._where, [p.source, p.target], counts, unique, suffix.replace("/", "%2F"))
    return found
