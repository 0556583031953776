"""Makes a router's configuration from a file or a Jinja template, and knows where each line came from."""

import re
import traceback
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import jinja2
from jinja2 import meta
from jinja2.ext import Extension
from jinja2.lexer import TOKEN_DATA, Token, TokenStream

from routebed.basics.errors import InputError
from routebed.controllers.routers.configuration import TEMPLATE_SUFFIX, Configuration

_MARK = re.compile("\0(\\d+)\0")


class _LineMarks(Extension):
    """Puts the number of a template's line before each line end that the template writes."""

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        for token in stream:
            if token.type == TOKEN_DATA:
                *ended, rest = token.value.split("\n")
                marked = (f"{line}\0{number}\0\n" for number, line in enumerate(ended, token.lineno))
                yield Token(token.lineno, token.type, "".join(marked) + rest)
            else:
                yield token


_JINJA = jinja2.Environment(
    extensions=[_LineMarks],
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


def _refuse(path: str, line: int | None, cause: object) -> InputError:
    return InputError(f"{path}, line {line}: {str(cause).rstrip('.')}; correct the template")


@lru_cache(maxsize=64)
def _compile(path: str, source: str) -> jinja2.Template:
    try:
        return _JINJA.from_string(source)
    except jinja2.TemplateSyntaxError as error:
        raise _refuse(path, error.lineno, error.message) from None


def variables_of(path: str, source: str) -> set[str]:
    """The names that a template must be given."""
    if not path.endswith(TEMPLATE_SUFFIX):
        return set()
    _compile(path, source)
    return meta.find_undeclared_variables(_JINJA.parse(source))


def render(path: str, source: str, variables: Mapping[str, Any]) -> Configuration:
    if not path.endswith(TEMPLATE_SUFFIX):
        return Configuration(path, source + "\n", tuple(range(1, source.count("\n") + 2)))
    template = _compile(path, source)
    try:
        lines = template.render(variables).split("\n")
    except Exception as error:
        frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename == "<template>"]
        cause = re.sub(r"'routebed[\w.]*\.(\w+) object'", r"a \1", str(error))
        raise _refuse(path, frames[-1].lineno if frames else 1, cause) from None
    origins, origin = [], source.count("\n") + 1
    for line in reversed(lines):  # The lines of a variable's value have no mark, and take the next one's.
        origin = int(mark[1]) if (mark := _MARK.search(line)) else origin
        origins.append(origin)
    return Configuration(path, _MARK.sub("", "\n".join(lines)) + "\n", tuple(reversed(origins)))
