"""Copying projections from an open network to a writer, in bounded memory."""

from collections.abc import Iterable, Mapping, Sequence

from neurograph._errors import ArgumentError, UnknownNameError, listing
from neurograph._native.arrays import Ranges
from neurograph._progress import track
from neurograph.model._attributes import resolve
from neurograph.model._edges import columns_of, with_columns
from neurograph.model._reading import edge_bytes, read_edges
from neurograph.model._store import EdgeStore
from neurograph.model._writer import Writer
from neurograph.parallel._group import Group

BATCH_BYTES = 128 << 20
"""What a rank holds at a time. A format that sorts each write gains from large batches."""


def plan_names(
    stores: Sequence[EdgeStore], drop: Iterable[str], rename: Mapping[str, str], strip: str, where: str
) -> list[dict[str, str]]:
    """For each projection, the attributes to copy and their new names. `strip` is a prefix to take off."""
    changes: dict[str, str | None] = {**rename, **dict.fromkeys([drop] if isinstance(drop, str) else drop)}
    plans, used = [], set()
    for store in stores:
        plan: dict[str, str] = {}
        for name in store.fields:
            short = name.removeprefix(strip)
            plan[name] = name if short in store.fields else short
        for old, new in changes.items():
            if any(old in (name, name.rpartition("/")[2]) for name in store.fields):
                used.add(old)
                name = resolve(old, store.fields, where)
                if new is None:
                    plan.pop(name, None)
                elif name in plan:
                    plan[name] = new
        if len(set(plan.values())) != len(plan):
            raise ArgumentError(
                f"{where}: after renaming, two attributes have the same name: {listing(plan.values())}"
            )
        plans.append(plan)
    for old in changes.keys() - used:
        known = dict.fromkeys(name for store in stores for name in store.fields)
        raise UnknownNameError(f"{where}: no attribute {old!r}; there are: {listing(known)}")
    return plans


def copy_projection(
    store: EdgeStore, names: Mapping[str, str], out: Writer, group: Group, io_ranks: int | None
) -> None:
    """Collective. Each batch is read in consecutive shares, so the ranks together keep the file's order."""
    readers = group.io_ranks(io_ranks if store.parallel_reads else 1)
    # Up to four readers share one batch, so that small jobs give the same file on any number of ranks.
    step = max(1, BATCH_BYTES // edge_bytes(store, list(names))) * -(-len(readers) // 4)
    fields = {new: store.fields[old] for old, new in names.items()}
    with track(f"Converting {store.name}", store.n_edges) as advance:
        for first in range(0, max(1, store.n_edges), step):
            count = min(step, store.n_edges - first)
            share = Ranges.span(0, 0)
            if group.rank in readers:
                i = readers.index(group.rank)
                share = Ranges.span(
                    first + count * i // len(readers), first + count * (i + 1) // len(readers)
                )
            with group.agreed():
                edges = read_edges(store, share, list(names))
            edges = with_columns(
                edges, {names[old]: column for old, column in columns_of(edges).items()}, fields
            )
            out.write(edges, store.source.name, store.target.name, name=store.name)
            del edges
            advance(count)
