"""How the commands print their reports, and text that came from a user."""

import json
from collections.abc import Sequence


def printable(text: str) -> str:
    r"""Text from a file or a user, with escapes for what would move or restyle a terminal.

    >>> print(printable("a\tb"))
    a\tb
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    """A message as one printable line."""
    return printable(" ".join(line.strip() for line in text.splitlines()))


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 rank", "2,000 edges"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def print_json(report: object) -> None:
    """Print a report as strict JSON."""
    print(json.dumps(report, indent=2, allow_nan=False))


def print_rows(rows: Sequence[Sequence[str]], indent: int = 0) -> None:
    """Print rows of equal length in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip())
