"""Shows an algorithm's exception the way its author needs to see it."""

import traceback
from pathlib import Path

from routebed.controllers import runtime


def describe(error: BaseException) -> str:
    """The traceback from the algorithm's own first frame, without the engine's frames above it."""
    frames = error.__traceback__
    cursor = frames
    while cursor:
        if Path(cursor.tb_frame.f_code.co_filename) == Path(runtime.__file__):
            frames = cursor.tb_next
        cursor = cursor.tb_next
    text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
    return f"the {'controller' if frames is error.__traceback__ else 'algorithm'} failed:\n{text}"
