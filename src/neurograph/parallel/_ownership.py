"""Which rank owns which node."""

from abc import ABC, abstractmethod

import numpy as np

from neurograph._native.arrays import Array, Index, Ranges, Runs, offsets_of
from neurograph._native.keys import distinct, group_by_key, sum_by_key
from neurograph.parallel._exchange import deal, gather_all
from neurograph.parallel._group import Group

_NO_ID = np.iinfo(np.int64).max


class Owners(ABC):
    """An assignment of nodes to the ranks of a group."""

    def __init__(self, group: Group) -> None:
        self.group = group

    @abstractmethod
    def own(self, start: int, stop: int) -> Index:
        """This rank's nodes among `start .. stop - 1`, ascending."""

    @abstractmethod
    def _ranks(self, keys: Index) -> tuple[Index | None, Index]:
        """Pairs of a position in `keys` and an owner of that key. Positions are None if each has one."""

    def owns(self, keys: Array) -> Index:
        """The positions in `keys` of this rank's nodes."""
        positions, ranks = self._ranks(keys.astype(np.int64, copy=False))
        mine = np.flatnonzero(ranks == self.group.rank)
        return mine if positions is None else positions[mine]

    def wanted_among(self, keys: Array) -> Index | slice:
        """The positions in `keys` of the nodes that have an owner."""
        positions, _ = self._ranks(keys.astype(np.int64, copy=False))
        return slice(None) if positions is None else distinct(positions)

    def route(self, keys: Array) -> tuple[Index, Index]:
        """Positions in `keys` listed owner by owner, each owner's ascending, and how many each owner has."""
        positions, ranks = self._ranks(keys.astype(np.int64, copy=False))
        runs, order = group_by_key(ranks)
        assert not isinstance(order, Ranges)
        counts = np.zeros(self.group.size, np.int64)
        counts[runs.keys] = runs.counts
        order = np.arange(len(ranks)) if order is None else order
        return order if positions is None else positions[order], counts


class RoundRobin(Owners):
    """Node `id` belongs to rank `id % size`."""

    def own(self, start: int, stop: int) -> Index:
        return np.arange(start + (self.group.rank - start) % self.group.size, stop, self.group.size)

    def _ranks(self, keys: Index) -> tuple[None, Index]:
        return None, keys % self.group.size


class Everyone(Owners):
    """Every rank owns every node."""

    def own(self, start: int, stop: int) -> Index:
        return np.arange(start, stop)

    def owns(self, keys: Array) -> Index:
        return np.arange(len(keys))

    def wanted_among(self, keys: Array) -> slice:
        return slice(None)

    def _ranks(self, keys: Index) -> tuple[Index, Index]:
        return np.tile(np.arange(len(keys)), self.group.size), np.arange(self.group.size).repeat(len(keys))


class Intervals(Owners):
    """Consecutive nodes: rank r's start at `cuts[r - 1]`."""

    def __init__(self, group: Group, cuts: Index) -> None:
        super().__init__(group)
        self._cuts = cuts

    @classmethod
    def equal(cls, group: Group, start: int, stop: int) -> "Intervals":
        """Intervals whose numbers of nodes differ by at most one, the longer ones first."""
        each, extra = divmod(stop - start, group.size)
        ranks = np.arange(1, group.size)
        return cls(group, start + ranks * each + np.minimum(ranks, extra))

    def own(self, start: int, stop: int) -> Index:
        limits = np.concatenate(([start], np.clip(self._cuts, start, stop), [stop]))
        return np.arange(limits[self.group.rank], limits[self.group.rank + 1])

    def _ranks(self, keys: Index) -> tuple[None, Index]:
        return None, self._cuts.searchsorted(keys, "right")


class Listed(Owners):
    """Each rank names its nodes. A node may have several owners, or none."""

    def __init__(self, group: Group, mine: Index) -> None:
        """Collective. `mine` ascends."""
        super().__init__(group)
        self._mine = mine
        nodes, counts = gather_all(group, mine)
        order = np.argsort(nodes, kind="stable")
        self._nodes, self._owners = nodes[order], np.repeat(np.arange(group.size), counts)[order]

    def wanted(self) -> Index:
        """The nodes that have an owner, ascending."""
        return distinct(self._nodes)

    def own(self, start: int, stop: int) -> Index:
        return self._mine

    def _ranks(self, keys: Index) -> tuple[Index, Index]:
        firsts = self._nodes.searchsorted(keys, "left")
        counts = self._nodes.searchsorted(keys, "right") - firsts
        return np.repeat(np.arange(len(keys)), counts), Ranges(firsts, counts).gather(self._owners)


def totals_by_owner(owners: Owners, runs: Runs) -> Runs:
    """Collective. For each of this rank's nodes, its rows on all ranks together, as ascending runs."""
    positions, per_rank = owners.route(runs.keys)
    (keys, counts), _ = deal(owners.group, [runs.keys[positions], runs.counts[positions]], per_rank)
    return sum_by_key(keys, counts)


def balanced_cuts(group: Group, runs: Runs, parts: int) -> Index:
    """Collective. The first node of parts 1 .. `parts` - 1, such that all ranks' rows are spread evenly.

    The runs ascend. No rank sees more than its own runs and a share of the nodes.
    """
    keys = runs.keys.astype(np.int64)
    low, minus_high = group.reduce([keys[0], -keys[-1]] if len(keys) else [_NO_ID, _NO_ID], "MIN").tolist()
    if low == _NO_ID:
        return np.full(parts - 1, _NO_ID)
    totals = totals_by_owner(Intervals.equal(group, low, 1 - minus_high), Runs(keys, runs.offsets))
    before, total = group.stack(len(totals))
    middles = before + offsets_of(totals.counts)[:-1] + totals.counts / 2
    firsts = middles.searchsorted(np.arange(1, parts) * (total / parts))
    return group.reduce(np.append(totals.keys, _NO_ID)[firsts], "MIN")
