"""The label of a row or column, before the ontology is asked."""

from typing import Any, NamedTuple

import numpy as np

from neurograph._errors import ArgumentError, ArgumentTypeError

_SIDES = {
    **dict.fromkeys(("left", "l", "lh"), "left"),
    **dict.fromkeys(("right", "r", "rh"), "right"),
    **dict.fromkeys(("ipsi", "ipsilateral"), "ipsi"),
    **dict.fromkeys(("contra", "contralateral"), "contra"),
}
_NUMBERED = {1: "left", 2: "right", 3: None}
OPPOSITE = {"left": "right", "right": "left"}


class Label(NamedTuple):
    """An id, acronym or name, or None for no region; and "left", "right", "ipsi", "contra" or None."""

    key: int | str | None
    side: str | None = None

    def __str__(self) -> str:
        return f"{self.key} ({self.side})" if self.side else str(self.key)


def side_named(word: Any) -> str | None:
    """The side that a word stands for, if any."""
    return _SIDES.get(word.strip().lower()) if isinstance(word, str) else None


def as_side(given: Any, what: str) -> str | None:
    """A side by name or by Allen's number. None is both."""
    if given is None or (isinstance(given, str) and given.lower() == "both"):
        return None
    if isinstance(given, int | np.integer) and given in _NUMBERED:
        return _NUMBERED[int(given)]
    if side := side_named(given):
        return side
    raise ArgumentError(f"{what}: a hemisphere is 'left', 'right' or 'both', not {given!r:.60}")


def as_label(given: Any, what: str) -> Label:
    """A label, or a pair of a label and a side. Tables with two header rows have the side first."""
    if isinstance(given, Label):
        return given
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        key, side = given
        if side_named(key) and not side_named(side) and (side_named(key) not in OPPOSITE or len(key) > 2):
            key, side = side, key
        return Label(as_label(key, what).key, as_side(side, what))
    given = getattr(given, "id", given)  # A region of the ontology.
    if isinstance(given, bytes):
        given = given.decode(errors="replace")
    if given is None or isinstance(given, str):
        return Label(given if given is None else str(given))
    if isinstance(given, np.floating) and given.itemsize < 8 and abs(given) >= 2**24:
        raise ArgumentError(f"{what}: float32 cannot hold ids as large as {given:.0f}; give them as integers")
    if isinstance(given, int | np.integer | float | np.floating) and float(given).is_integer():
        return Label(int(given))
    raise ArgumentTypeError(f"{what}: a region label is an id or an acronym, not {given!r:.60}")


def are_positions(labels: list[Label]) -> bool:
    """Whether the labels only count from 0, as pandas' do by default. No region has the id 0."""
    return all(label.side is None and str(label.key) == str(n) for n, label in enumerate(labels))
