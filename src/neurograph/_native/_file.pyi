from neurograph._native.arrays import Array, Index

def read_rows(
    descriptor: int,
    addresses: Index,
    chunk_rows: int,
    width: int,
    starts: Index,
    counts: Index,
    out: Array,
    threads: int,
) -> int: ...
def unshuffle(shuffled: Array, item_bytes: int, out: Array) -> None: ...
