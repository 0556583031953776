"""The pieces of Markdown that the results pages are made of."""

import re
from collections.abc import Iterable, Sequence


def escape(text: str) -> str:
    """One line in which nothing is markup."""
    return re.sub(r"[\\`*|\[\]$~&]|<(?=\S)|(?<!\w)_|_(?!\w)", r"\\\g<0>", " ".join(text.split()))


def code(text: str, in_table: bool = False) -> str:
    text = " ".join(text.split()).replace("|", r"\|" if in_table else "|")
    return f"`` {text} ``" if "`" in text else f"`{text}`"


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [columns, ["---"] * len(columns), *rows])


def folded(title: str, blocks: Sequence[str]) -> str:
    """Blocks that stay hidden until the reader opens them. `title` is HTML."""
    return "\n".join([f"<details><summary>{title}</summary>\n", *blocks, "</details>\n"])
