"""Damage that leaves a file valid HDF5, but absurd. Each function takes the open file and a `random.Random`,
and returns the name of what it changed.
"""

import zlib

import h5py
import numpy as np
from damage_bytes import EXTREMES, word


def _objects(file, kind=object):
    found = []
    file.visititems(lambda _, item: found.append(item) if isinstance(item, kind) else None)
    return found


def _take(file, random, kind=h5py.Dataset):
    """Remove an object, and return its name, and its values and attributes."""
    item = random.choice(_objects(file, kind))
    name, values = item.name, item[()] if isinstance(item, h5py.Dataset) else np.arange(3)
    attributes = dict(item.attrs)
    del file[name]
    return name, np.asarray(values), attributes


def huge(file, random):
    """Without storage. Datasets of about one length grow together, so that they still agree."""
    datasets = [each for each in _objects(file, h5py.Dataset) if each.shape]
    chosen, rows = random.choice(datasets), random.choice([2**27, 2**31, 2**40, 2**59])
    first, length, alike = chosen.name, len(chosen), random.random() < 0.7
    for old in [each for each in datasets if abs(len(each) - length) <= 1] if alike else [chosen]:
        name, attributes, shape = old.name, dict(old.attrs), (rows + len(old) - length, *old.shape[1:])
        del file[name]
        chunks, packing = (64, *shape[1:]), random.choice([None, "gzip"])
        file.create_dataset(name, shape, old.dtype, chunks=chunks, compression=packing).attrs.update(
            attributes
        )
    return first


def wide(file, random):
    name, values, _ = _take(file, random)
    rows = len(values) if values.ndim else 1
    if random.random() < 0.5:
        file.create_dataset(name, (rows, 2**34), "f4", chunks=(1, 64), maxshape=(None, None))
    else:
        file.create_dataset(name, (rows,), f"S{2**30}")
    return name


def numbers(file, random):
    """Pointers that run backwards or beyond, ids outside their population, populations of 2^62."""
    dataset = random.choice([each for each in _objects(file, h5py.Dataset) if each.size and each.shape])
    values = dataset[()]
    part = (values[random.choice(values.dtype.names)] if values.dtype.names else values).reshape(-1)
    at = random.choice([0, -1, random.randrange(len(part))])
    if part.dtype.kind not in "iuf" or random.random() < 0.15:
        values = values[::-1]
    elif part.dtype.kind == "f" and random.random() < 0.5:
        part[at] = random.choice([np.nan, np.inf, -1e30, 0.5])
    else:
        part[at] = np.array(random.choice([*EXTREMES, *range(2, 14)])).astype(part.dtype)
    dataset[...] = values
    return dataset.name


def retype(file, random):
    name, values, attributes = _take(file, random)
    flat = values.reshape(-1)
    others = [flat[:0], flat[1:], np.tile(flat, 2), flat[:, None], flat[None], flat.reshape(-1, 1, 1)]
    others += [7, "text", h5py.Empty("i4"), np.zeros((len(flat), 0)), np.zeros(values.shape, "i4,i4")]
    others += [np.full(values.shape, b"\xff"), np.zeros((len(flat), 2), int)]
    if values.dtype.kind in "iuf":
        others += [values.astype(kind) for kind in ("i1", ">i8", "u8", "f2", "f8", "g", "c8", "?")]
    file[name] = random.choice(others)
    file[name].attrs.update(attributes)
    return name


def texts(file, random):
    """What we store as bytes: names, and JSON."""
    found = [each for each in _objects(file, h5py.Dataset) if each.dtype == "u1" and each.ndim == 1]
    if not found:
        return retype(file, random)
    old = random.choice(found)
    name, group, new = old.name, old.parent, word(old[()].tobytes(), random)
    del file[name]
    file[name] = np.frombuffer(new, "u1")
    if "Offsets" in group:
        group["Offsets"][-1] = len(new)
    if "crc32" in file.attrs:
        file.attrs["crc32"] = np.uint32(zlib.crc32(file["part"][()].data, zlib.crc32(new)))
    return name


def attribute(file, random):
    item = random.choice([each for each in [file, *_objects(file)] if len(each.attrs)] or [file])
    name = random.choice([*item.attrs, "neurograph_dtype", "neurograph_name"])
    others = [*EXTREMES[:3], 2**62, np.nan, "", "a/b", np.bytes_(b"\xff"), [1, 2], [], h5py.Empty("i4")]
    item.attrs[name] = random.choice([*others, np.array([1, 2**62, 0], "u8")])
    return f"{item.name}@{name}"


def link(file, random):
    name, _, _ = _take(file, random, object)
    parent = name.rpartition("/")[0] or "/"
    others = [h5py.SoftLink(to) for to in (name, parent, "/nowhere")]
    others += [h5py.ExternalLink(to, name) for to in ("missing.h5", file.filename)]
    others += [file[parent], file["/"], np.dtype("i4"), np.arange(3), None, "group"]
    if isinstance(new := random.choice(others), str):
        file.create_group(name)
    elif new is not None:
        file[name] = new
    return name


def extra(file, random):
    """Cycles, deep nesting and odd names, beside what should be there."""
    group = random.choice([file["/"], *_objects(file, h5py.Group)])
    name, kind = random.choice(["7", "a9", "x", "9" * 5000, b"\xff"]), random.randrange(4)
    if kind == 0:
        group.create_group("x/" * 1200)
    else:
        group[name] = [group, h5py.SoftLink(group.name), np.arange(3)][kind - 1]
    return group.name


def elsewhere(file, random):
    """Values in a file that is missing, or in the dataset itself."""
    name, values, _ = _take(file, random)
    shape = random.choice([values.shape or (1,), (2**40, *values.shape[1:])])
    dtype = values.dtype if values.dtype.kind in "iuf" else "i4"
    if (source := random.choice([None, ".", "missing.h5"])) is None:
        file.create_dataset(name, shape, dtype, external=[("missing.raw", 0, h5py.h5f.UNLIMITED)])
    else:
        layout = h5py.VirtualLayout(shape, dtype)
        layout[...] = h5py.VirtualSource(source, name, shape)
        file.create_virtual_dataset(name, layout)
    return name


def bomb(file, random):
    """A chunk that inflates to far more than it should, or to far less."""
    name, values, attributes = _take(file, random)
    shape, dtype = values.shape or (1,), values.dtype if not values.dtype.hasobject else "i4"
    rows, content = random.choice([(max(1, shape[0]), 20 << 20), (1 << 20, 1), (1 << 24, 1)])
    dataset = file.create_dataset(
        name, shape, dtype, chunks=(rows, *shape[1:]), maxshape=(None, *shape[1:]), compression="gzip"
    )
    dataset.id.write_direct_chunk((0,) * len(shape), zlib.compress(bytes(content), 1))
    dataset.attrs.update(attributes)
    return name


ALL = [huge, wide, numbers, numbers, numbers, retype, retype, texts, attribute, link, extra, elsewhere, bomb]
