"""Shows an algorithm's exception the way its author needs to see it."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from routebed.basics.errors import InputError, RunError
from routebed.controllers import central, runtime

HOOK_CALLERS = runtime.__name__, central.__name__
"""The modules that call an algorithm's hooks."""


@contextmanager
def explain_failures() -> Iterator[None]:
    """Turn an exception into a RunError, whose traceback begins at the algorithm's own first frame."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        frames = cursor = error.__traceback__
        while cursor:
            if cursor.tb_frame.f_globals.get("__name__") in HOOK_CALLERS:
                frames = cursor.tb_next
            cursor = cursor.tb_next
        text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        culprit = "controller" if frames is error.__traceback__ else "algorithm"
        raise RunError(f"the {culprit} failed:\n{text}") from None
