"""Fills the generated blocks of the manual from the code: `python docs/generate.py [PAGE...]`.

A block lies between `<!-- KIND MODULE:NAME -->` and `<!-- end -->`. KIND is `keys` for a pydantic model,
`tables` for a description of result tables, or `commands` for a typer application.
"""

import ast
import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import typer.main
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from routebed.basics.units import parse_time

BLOCK = re.compile(r"(<!-- (keys|tables|commands) ([\w.]+:\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(columns: list[str], rows: Iterable[list[str]]) -> str:
    lines = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in [columns, *rows]]
    text = [f"| {' | '.join(line)} |\n" for line in lines]
    return "".join([text[0], "|---" * len(columns) + "|\n", *text[1:]])


def _default(info: FieldInfo) -> str:
    value = info.default
    if info.is_required():
        return "required"
    if isinstance(value, bool):
        return f"`{value}`".lower()
    if isinstance(value, int | float):
        timed = value and any(getattr(each, "func", None) is parse_time for each in info.metadata)
        return f"`{value:g}{'s' if timed else ''}`"
    return f"`{value}`" if isinstance(value, str) and value else ""


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    """The text under each field. pydantic could read it, but would do so whenever routebed starts."""
    found = {}
    [definition] = ast.parse(inspect.getsource(model)).body
    for lines in pairwise(ast.iter_child_nodes(definition)):
        match lines:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = text
    return found


def keys(model: type[BaseModel]) -> str:
    """The keys that `model` declares itself; those of its bases have their own table."""
    own = {name: model.model_fields[name] for name in model.__annotations__ if name in model.model_fields}
    meanings = _docstrings(model)
    if bare := [name for name in own if name not in meanings]:
        raise ValueError(f"{model.__name__} needs a docstring under {', '.join(bare)}")
    rows = [[f"`{info.alias or name}`", _default(info), meanings[name]] for name, info in own.items()]
    shown = (0, 1, 2) if any(row[1] for row in rows) else (0, 2)
    heading, *body = ([row[i] for i in shown] for row in [["Key", "Default", "Meaning"], *rows])
    return _table(heading, body)


def tables(described: Mapping[str, Mapping[str, str]]) -> str:
    """A table for each. A long run of columns that an earlier one also has is named, not repeated."""
    parts = []
    for index, (name, columns) in enumerate(described.items()):
        text, own = f"### `{name}`\n\n", dict(columns)
        for other in list(described)[:index]:
            if len(same := [key for key in own if described[other].get(key) == own[key]]) > 5:
                text += f"The columns `{same[0]}` to `{same[-1]}` of `{other}`, and:\n\n"
                own = {key: meaning for key, meaning in own.items() if key not in same}
        parts.append(text + _table(["Column", "Meaning"], ([f"`{key}`", own[key]] for key in own)))
    return "\n".join(parts)


def _leaves(command: Any, words: str) -> Iterator[str]:
    if hasattr(command, "commands"):
        for name, inner in command.commands.items():
            yield from _leaves(inner, f"{words} {name}")
        return
    rows = []
    for each in command.params:
        value = each.metavar or each.name.upper()
        if each.param_type_name == "argument":
            words += f" {value}"
            rows.append([f"`{value}`", "", each.help])
        else:
            default = "" if each.default is None or each.is_flag else f"`{each.default}`"
            rows.append([f"`{each.opts[0]}{'' if each.is_flag else ' ' + value}`", default, each.help])
    options = "\n" + _table(["Argument", "Default", "Meaning"], rows) if rows else ""
    yield f"### `{words}`\n\n{' '.join(command.help.split())}\n{options}"


def commands(app: typer.Typer) -> str:
    return "\n".join(_leaves(typer.main.get_command(app), "routebed"))


def fill_blocks(page: str) -> str:
    kinds: dict[str, Any] = {"keys": keys, "tables": tables, "commands": commands}
    return BLOCK.sub(lambda block: block[1] + kinds[block[2]](resolve_name(block[3])) + block[4], page)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or map(str, Path(__file__).parent.rglob("*.md"))):
        before = path.read_text(encoding="utf-8")
        if (after := fill_blocks(before)) != before:
            path.write_text(after, encoding="utf-8")
