"""The cell attributes of one namespace of a population, whatever their format."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from neurograph._errors import ArgumentError
from neurograph._native.arrays import Array, Index, Ranges, Runs, offsets_of
from neurograph._native.keys import distinct, find, sum_by_key
from neurograph.model._owners import Assignment, choose_owners
from neurograph.model._population import Population
from neurograph.model._projection import CellIds
from neurograph.model._ragged import Cells, Ragged
from neurograph.model._session import Names, Session, StoreView
from neurograph.model._shuffle import piece_edges
from neurograph.model._store import CellRows, CellStore
from neurograph.parallel._exchange import Inbox, Parcels, deal
from neurograph.parallel._hdf5 import shortest_read
from neurograph.parallel._ownership import Everyone, Owners

_NO_IDS = np.empty(0, np.int64)


def read_in_order(store: CellStore, name: str, ranges: Ranges) -> Array:
    """The values of ranges that do not overlap, in the order given."""
    ranges = ranges.merged()
    if (ranges.starts[1:] > ranges.starts[:-1]).all():
        return store.values(name, ranges)
    order = np.argsort(ranges.starts)
    places = np.empty(len(order), np.int64)
    places[order] = offsets_of(ranges.counts[order])[:-1]
    return Ranges(places, ranges.counts).gather(
        store.values(name, Ranges(ranges.starts[order], ranges.counts[order]).merged())
    )


def _by_id(rows: CellRows, chosen: Index | slice) -> CellRows:
    """Some rows, in stable order of their ids."""
    rows = rows.pick(chosen)
    return rows if (rows.ids[1:] >= rows.ids[:-1]).all() else rows.pick(np.argsort(rows.ids, kind="stable"))


class CellNamespace(StoreView[CellStore]):
    """A set of attributes, each with any number of values for some cells. Get one from
    `Network.cell_attributes`.

    Every read takes `attributes`, a list of names, and by default reads all. It returns `Cells` in ascending
    order of id, without those that have none of the attributes. Only the calls marked so are collective.
    """

    def __init__(self, store: CellStore, session: Session) -> None:
        super().__init__(store, session, f"population {store.population.name!r}, namespace {store.name!r}")

    def __repr__(self) -> str:
        return f"<CellNamespace {self.name!r} of {self.population.name}: {list(self._store.fields)}>"

    @property
    def name(self) -> str:
        """The name of the namespace."""
        return self._store.name

    @property
    def population(self) -> Population:
        """The population whose cells it describes."""
        return self._store.population

    def ids(self, attributes: Names = None) -> Index:
        """The cells that have any of the attributes, ascending."""
        return distinct(
            np.concatenate([_NO_IDS, *(self._store.rows(name).ids for name in self._names(attributes))])
        )

    def stored_ids(self, attribute: str) -> Index:
        """The cell of each stored row of an attribute, in the order of the file. A cell that was written
        several times has several rows; reads join them.
        """
        return self._store.rows(self._names([attribute])[0]).ids.copy()

    def _assemble(self, found: Mapping[str, tuple[CellRows, Array]]) -> Cells:
        """From each attribute's rows, in order of id, and their values."""
        ids = distinct(np.concatenate([_NO_IDS, *(rows.ids for rows, _ in found.values())]))
        columns = {}
        for name, (rows, values) in found.items():
            offsets, present = offsets_of(rows.ranges.counts), None
            if not np.array_equal(rows.ids, ids):
                firsts = np.append(rows.ids.searchsorted(ids), len(rows.ids))
                offsets, present = offsets[firsts], np.diff(firsts) > 0
            labels = self._store.field(name).labels
            columns[name] = Ragged(
                values if labels is None else labels[values],
                offsets,
                None if present is None or present.all() else present,
            )
        return Cells(ids, columns)

    def _read(self, chosen: Mapping[str, CellRows]) -> Cells:
        return self._assemble(
            {name: (rows, read_in_order(self._store, name, rows.ranges)) for name, rows in chosen.items()}
        )

    def read(self, attributes: Names = None) -> Cells:
        """All cells."""
        return self._read(
            {name: _by_id(self._store.rows(name), slice(None)) for name in self._names(attributes)}
        )

    def select(self, ids: CellIds, attributes: Names = None) -> Cells:
        """The given cells: one id or many, or names."""
        names, wanted = (
            self._names(attributes),
            distinct(self._session.cells.ids(self.population, ids, "cell")),
        )
        stored = {name: self._store.rows(name) for name in names}
        return self._read(
            {name: _by_id(rows, find(rows.ids, wanted).expand()) for name, rows in stored.items()}
        )

    def batches(self, size: int = 10_000, attributes: Names = None) -> Iterator[Cells]:
        """All cells, `size` at a time."""
        names = self._names(attributes)
        if not isinstance(size, int | np.integer) or size < 1:
            raise ArgumentError(f"the batch size must be a positive integer, not {size!r}")
        ids, stored = self.ids(names), {name: _by_id(self._store.rows(name), slice(None)) for name in names}

        def batch(part: Index) -> Cells:
            self._session.check_open()
            return self._read(
                {
                    name: rows.pick(slice(*rows.ids.searchsorted([part[0], part[-1] + 1])))
                    for name, rows in stored.items()
                }
            )

        return (batch(ids[start : start + size]) for start in range(0, len(ids), size))

    def scatter(self, owner: str | CellIds | Assignment = "round_robin", attributes: Names = None) -> Cells:
        """Collective. The cells that this rank owns.

        `owner` is as for `Projection.scatter`; "balanced" evens out the number of values.
        """
        group = self._session.group
        with group.agreed():
            names = self._names(attributes)
            stored = [self._store.rows(name) for name in names]
        owners = choose_owners(
            group, self._session.cells, self.population, owner, "cell", (self._where, names)
        )
        if not isinstance(owners, Owners):
            share = [rows.pick(slice(group.rank, None, group.size)) for rows in stored]
            ids, counts = (
                np.concatenate([_NO_IDS, *part])
                for part in ([r.ids for r in share], [r.ranges.counts for r in share])
            )
            owners = owners(sum_by_key(ids, counts + 1))
        return self._deliver(owners, names)

    def broadcast(self, attributes: Names = None) -> Cells:
        """Collective. All cells on every rank; the file is read only once."""
        group = self._session.group
        with group.agreed():
            names = self._names(attributes)
        group.same((self._where, names), "the namespace or `attributes`")
        return self.read(names) if group.size == 1 else self._deliver(Everyone(group), names, exchange=True)

    def _deliver(self, owners: Owners, names: Sequence[str], exchange: bool = False) -> Cells:
        group, store, found = self._session.group, self._store, {}
        shortest = shortest_read(group)
        for name in names:
            with group.agreed():
                rows = store.rows(name)
                mine = _by_id(rows, owners.owns(rows.ids))
                ranges = mine.ranges.merged()
            n_values, n_ranges = group.reduce([ranges.total, len(ranges.starts)]).tolist()
            short = n_values * store.fields[name].dtype.itemsize < shortest * n_ranges
            if group.size > 1 and (exchange or short or self._session.io_ranks is not None):
                found[name] = mine, self._exchange(owners, name, rows, mine)
            else:
                with group.agreed():
                    found[name] = mine, read_in_order(store, name, ranges)
        with group.agreed():
            cells = self._assemble(found)
        return cells

    def _exchange(self, owners: Owners, name: str, rows: CellRows, mine: CellRows) -> Array:
        """Collective. Some ranks read the rows that anybody wants, piece by piece, and send them on."""
        group, store = self._session.group, self._store
        readers = group.io_ranks(self._session.io_ranks)
        with group.agreed():
            rows = rows.pick(owners.wanted_among(rows.ids))
            like, offsets = store.fields[name].empty(0), offsets_of(rows.ranges.counts)
            layout: Runs = sum_by_key(mine.ids, mine.ranges.counts)
        inbox = Inbox(group, layout, [like])
        piece = min(piece_edges(group, like.itemsize), max(1, -(-int(offsets[-1]) // len(readers))))
        for first in range(0, int(offsets[-1]), piece * len(readers)):
            with group.agreed():
                start = (
                    first + readers.index(group.rank) * piece if group.rank in readers else offsets[-1] + 1
                )
                part = rows.pick(slice(*offsets[:-1].searchsorted([start, start + piece])))
                values = store.values(name, part.ranges.merged())
                chosen, per_rank = owners.route(part.ids)
                sent = Ranges(offsets_of(part.ranges.counts)[chosen], part.ranges.counts[chosen])
            (keys, counts), senders = deal(group, [part.ids[chosen], sent.counts], per_rank)
            inbox.receive([values], Parcels(sent, offsets_of(per_rank)), keys, counts, senders)
        return inbox.columns[0]
