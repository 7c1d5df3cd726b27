"""Puts a suite's output between its two markers in docs/performance.md."""

import re
from itertools import groupby
from pathlib import Path

PAGE = Path(__file__).resolve().parent.parent / "docs" / "performance.md"


class KeptError(Exception):
    """The page was left as it is, for this reason."""


def without_empty_columns(table: list[str]) -> list[str]:
    rows = [[cell.strip() for cell in line.strip()[1:-1].split("|")] for line in table]
    used = [i for i in range(len(rows[0])) if any(row[i : i + 1] not in ([], [""]) for row in rows[2:])]
    lines = ["| " + " | ".join(row[i] if i < len(row) else "" for i in used) + " |" for row in rows]
    return [lines[0], "|---" * len(used) + "|", *lines[2:]]


def as_markdown(output: str) -> str:
    """Each table and each other line as a paragraph: Markdown takes a line that touches a table for a row."""
    paragraphs = []
    for is_table, lines in groupby(output.splitlines(), lambda line: line.startswith("|")):
        if is_table:
            paragraphs.append("\n".join(without_empty_columns(list(lines))))
        else:
            paragraphs += filter(None, map(str.strip, lines))
    return "\n\n".join(paragraphs)


def record(name: str, output: str, page: Path = PAGE, allow_absent: bool = False) -> None:
    """Replace a block. Unless allowed, an output in which more is absent than in the block is refused."""
    text, figures = page.read_text(encoding="utf-8"), as_markdown(output)
    marked = re.escape(name)
    block = re.search(f"<!-- bench {marked} -->\n(.*?)<!-- end {marked} -->", text, re.DOTALL)
    if block is None:
        names = ", ".join(re.findall(r"<!-- bench (\S+) -->", text))
        raise KeptError(f"it has no block {name}, only {names}")
    if not figures:
        raise KeptError("the output is empty")
    if not allow_absent and figures.count("absent") > block[1].count("absent"):
        raise KeptError("a peer or the data is absent; install it, or pass --allow-absent")
    page.write_text(f"{text[: block.start(1)]}\n{figures}\n\n{text[block.end(1) :]}", encoding="utf-8")
