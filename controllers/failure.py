"""Shows an algorithm's exception the way its author needs to see it."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from routebed.basics.errors import InputError, RunError

HOOK_CALLERS = {
    f"{__package__}.runtime": "algorithm",
    f"{__package__}.central": "algorithm",
    f"{__package__}.optical.runtime": "optical policy",
}
"""The modules that call hooks, and whose hooks those are."""


@contextmanager
def explain_failures() -> Iterator[None]:
    """Turn an exception into a RunError, whose traceback begins at the algorithm's own first frame."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        frames = cursor = error.__traceback__
        culprit = "controller"
        while cursor:
            if (module := cursor.tb_frame.f_globals.get("__name__")) in HOOK_CALLERS:
                frames, culprit = cursor.tb_next, HOOK_CALLERS[module]
            cursor = cursor.tb_next
        text = "".join(traceback.format_exception(type(error), error, frames)).rstrip()
        raise RunError(f"the {culprit} failed:\n{text}") from None
