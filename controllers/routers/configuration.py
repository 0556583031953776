"""The text that one router's daemons are given."""

from typing import NamedTuple

TEMPLATE_SUFFIX = ".j2"


class Configuration(NamedTuple):
    """`origins` has, for each line of the `text`, the line of the file at `path` that made it."""

    path: str
    text: str
    origins: tuple[int, ...]

    def place(self, line: int | None) -> str:
        if not (line and self.origins):
            return self.path
        return f"{self.path}, line {self.origins[min(line, len(self.origins)) - 1]}"
