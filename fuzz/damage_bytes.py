"""Damage to the bytes of any file. Each function takes them and a `random.Random`, and returns new ones."""

import gzip
import io
import re
import struct
import zipfile
import zlib

EXTREMES = [
    0,
    1,
    -1,
    255,
    2**16,
    2**28,
    2**31 - 1,
    2**31,
    2**32 - 2,
    2**32,
    2**40,
    2**62,
    2**63 - 1,
    -(2**63),
]
WORDS = [*map(str, EXTREMES), "1e999", "nan", "0.5", "", "9" * 5000, "null", "[]", "{}", '"', "\0", "\\ud800"]


def _place(data, random):
    """Much of an HDF5 file is unused zeros, so this is mostly in or just after something else."""
    for _ in range(50):
        if any(data[max(0, (at := random.randrange(len(data) or 1)) - 3) : at + 1]):
            break
    return at


def _put(data, at, new):
    return data[:at] + new + data[at + len(new) :]


def truncate(data, random):
    return data[: _place(data, random)]


def flip(data, random):
    for _ in range(random.choice([1, 1, 2, 8])):
        at = _place(data, random)
        mask = random.choice([1 << random.randrange(8), random.randrange(1, 256)])
        data = _put(data, at, bytes(byte ^ mask for byte in data[at : at + 1]))
    return data


def extreme(data, random):
    size = random.choice([2, 4, 8])
    number = random.choice(EXTREMES) % 256**size
    return _put(data, _place(data, random) // size * size, number.to_bytes(size, "little"))


def overwrite(data, random):
    """As by a lost or misplaced sector."""
    size, source = random.choice([16, 64, 512]), _place(data, random)
    new = random.choice([bytes(size), data[source : source + size]])
    return _put(data, _place(data, random), new)[: len(data)]


def word(data, random):
    """Another number or string, in text or in the text header of a binary file."""
    found = list(re.finditer(rb'-?[0-9.]+|(?<=")[^",:]+(?=")|"[^",:]*"', data[:4096]))
    if not found:
        return flip(data, random)
    match = random.choice(found)
    deep = [b"[" * 100_000, b'{"children":[' * 2000 + b"]}" * 2000, match[0] * 100_000]
    new = random.choice(deep) if random.random() < 0.1 else random.choice(WORDS).encode()
    return data[: match.start()] + new + data[match.end() :]


def _inner(data, random):
    if random.random() < 0.05:
        return data + bytes(20 << 20)
    if data.startswith(b"\x93NUMPY") and random.random() < 0.3:  # Its header has to keep its length.
        shape = f"'shape': ({random.choice(EXTREMES)},)}}".encode()
        return re.sub(rb"'shape'[^\n]*", lambda old: shape.ljust(len(old[0])), data, count=1)
    return random.choice([truncate, flip, extreme, word, word])(data, random)


def repack(data, random):
    """Damage under a valid checksum, which would otherwise keep it from the parser."""
    if data.startswith(b"\x1f\x8b"):
        return gzip.compress(_inner(gzip.decompress(data), random), 1, mtime=0)
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
            victim = random.choice(old.infolist())
            for member in old.infolist():
                content = old.read(member)
                new.writestr(member, _inner(content, random) if member is victim else content)
        return out.getvalue()
    if data.startswith(magic := b"neurograph journal\n"):
        record, at, places = struct.Struct("<qII"), len(magic), []
        while at < len(data):
            places.append(at)
            at += record.size + record.unpack_from(data, at)[1]
        at = random.choice([places[0], random.choice(places)])
        address, length, _ = record.unpack_from(data, at)
        end = at + record.size + length
        content = data[at + record.size : end]
        if address == -1:
            content = word(content, random)
        else:
            address = random.choice(EXTREMES)
        checksum = zlib.crc32(content, zlib.crc32(struct.pack("<q", address)))
        return data[:at] + record.pack(address, len(content), checksum) + content + data[end:]
    return word(data, random)


ANY = [truncate, flip, flip, flip, extreme, overwrite]
NOT_HDF5 = [word, repack, repack, repack]
