"""A partition: who owns each cell, how good that is, and saving and loading it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from neurograph._arguments import PathLike, as_path
from neurograph._errors import ArgumentError, ArgumentTypeError, FormatError, UnknownNameError, listing
from neurograph._native.arrays import Array, Index
from neurograph.model._network import Network
from neurograph.model._owners import Assignment
from neurograph.model._population import Population
from neurograph.parallel._exchange import broadcast
from neurograph.parallel._group import Group
from neurograph.partition._file import read_partition, write_partition
from neurograph.partition._identity import edge_checksum
from neurograph.partition._wiring import Numbering, Wiring


@dataclass(frozen=True)
class Quality:
    """How good an assignment of cells to parts is."""

    cut: int
    """The edges whose ends lie in different parts."""
    cut_fraction: float
    """Their share of all edges."""
    imbalance: float
    """By what share the heaviest part exceeds the mean: 0.03 is 3%."""
    loads: tuple[float, ...]
    """The summed weight of each part."""


@dataclass(frozen=True)
class Origin:
    """The network that a partition was made for."""

    populations: dict[str, int]
    edges: int
    checksum: str


class Partition(Assignment):
    """A part for every cell, the same on every rank. Get one from `assign` or `load`, and pass it as the
    `owner` of any `scatter`.
    """

    parts: int
    method: str
    """The method that made it, never "auto"."""
    seed: int
    quality: Quality
    round_robin: Quality
    """The quality of `id % parts`, with the same weights."""

    def __init__(
        self, owner: Array, origin: Origin, method: str, seed: int, quality: Quality, round_robin: Quality
    ) -> None:
        self._owner, self._origin = owner.astype(np.uint32, copy=False), origin
        self._cells = Numbering(Population(name, 0, size) for name, size in origin.populations.items())
        self.parts, self.method, self.seed = len(quality.loads), method, seed
        self.quality, self.round_robin = quality, round_robin

    def __repr__(self) -> str:
        return (
            f"<Partition of {self._cells.size} cells into {self.parts} parts by {self.method}: "
            f"cut {self.quality.cut_fraction:.1%}, imbalance {self.quality.imbalance:.1%}>"
        )

    def of(self, population: str | Population | None = None) -> Index:
        """The part of each cell of a population, which can be left out if there is only one. Entry i is for
        id `start + i`.
        """
        sizes = self._origin.populations
        name = population.name if isinstance(population, Population) else population
        name = next(iter(sizes)) if name is None and len(sizes) == 1 else name
        if not isinstance(name, str) or name not in sizes:
            raise UnknownNameError(
                f"the partition has no population {name!r}; it was made for: {listing(sizes)}"
            )
        if isinstance(population, Population) and population.size != sizes[name]:
            raise ArgumentError(
                f"the partition was made for another network, whose population {name!r} has {sizes[name]} "
                f"cells, not {population.size}"
            )
        return self._owner[self._cells.slices[name]].astype(np.int64)

    def owned(self, population: Population, rank: int, size: int) -> Index:
        """The ids that one of `size` ranks owns, ascending. Each rank takes equally many consecutive parts,
        so `size` must divide `parts`.
        """
        if not isinstance(population, Population):
            raise ArgumentTypeError(f"owned takes one of a network's `populations`, not {population!r}")
        if not 0 <= rank < size:
            raise ArgumentError(f"there is no rank {rank} among {size}")
        if self.parts % size:
            raise ArgumentError(
                f"a partition into {self.parts} parts cannot be shared evenly among {size} ranks; make one "
                f"with {size} parts, or a multiple of that"
            )
        return population.start + np.flatnonzero(self.of(population) // (self.parts // size) == rank)

    def save(self, path: PathLike, comm: Any = None, *, overwrite: bool = False) -> None:
        """Collective over `comm`. Write a file for `load`, which appears only when it is complete."""
        group = Group(comm)
        with group.agreed():
            file = as_path(path)
        group.same(file, "the file to write")
        description = {
            "network": asdict(self._origin),
            "method": self.method,
            "seed": self.seed,
            "quality": asdict(self.quality),
            "round_robin": asdict(self.round_robin),
        }
        write_partition(file, group, overwrite, description, self._owner)


def _read(path: PathLike) -> Partition:
    described, owner = read_partition(as_path(path))
    try:
        quality, round_robin = (
            Quality(q["cut"], q["cut_fraction"], q["imbalance"], tuple(q["loads"]))
            for q in (described["quality"], described["round_robin"])
        )
        network = described["network"]
        origin = Origin(network["populations"], network["edges"], network["checksum"])
        found = Partition(owner, origin, described["method"], described["seed"], quality, round_robin)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FormatError(f"{path}: /description is incomplete or malformed: {error}") from None
    if len(owner) != found._cells.size or owner.max(initial=0) >= found.parts:
        raise FormatError(
            f"{path}: /part must give each of {found._cells.size} cells a part below {found.parts}"
        )
    return found


def _difference(origin: Origin, wiring: Wiring, check_edges: bool) -> str | None:
    """Collective. How a network differs from that of a partition."""
    sizes = {name: each.size for name, each in wiring.net.populations.items()}
    if sizes.keys() != origin.populations.keys():
        return f"the populations {listing(origin.populations)}, not {listing(sorted(sizes))}"
    for name, size in origin.populations.items():
        if size != sizes[name]:
            return f"{size} cells in population {name!r}, not {sizes[name]}"
    if check_edges and origin.edges != wiring.n_edges:
        return f"{origin.edges} edges, not {wiring.n_edges}"
    if check_edges and origin.checksum != edge_checksum(wiring):
        return "as many edges, but between other cells"
    return None


def load(path: PathLike, net: Network, *, check_edges: bool = True) -> Partition:
    """Collective over the ranks of `net`. Read a saved partition, and refuse it if it was made for another
    network.

    That takes one pass over the edges. With `check_edges=False`, only the populations have to be the same.
    """
    wiring = Wiring(net, None)
    group, owner = wiring.group, np.empty(0, np.uint32)
    group.same((str(path), bool(check_edges)), "the partition to load")

    def read() -> Partition:
        nonlocal owner
        found = _read(path)
        owner, found._owner = found._owner, owner  # It can be too large to pickle.
        return found

    found = group.on_root(read)
    difference = _difference(found._origin, wiring, check_edges)
    with group.agreed():
        if difference:
            raise ArgumentError(f"{path} was made for another network than {net.path}: one with {difference}")
        found._owner = np.empty(wiring.cells.size, np.uint32) if group.rank else owner
    broadcast(group, found._owner, 0)
    return found
