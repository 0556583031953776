"""The sandbox's share of the processors. A run that is measuring comes before one that is starting up."""

import contextlib
import os
from pathlib import Path

BUILDING, MEASURING = -3, -15


def set_nice(nice: int) -> None:
    """Renice every thread in the sandbox, whose /proc shows no others. A container may refuse."""
    for thread in Path("/proc").glob("[0-9]*/task/*"):
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), nice)
    # Linux shares the processors among sessions before threads, so the session is reniced too. One that began
    # outside the sandbox has the id 0 here, and is left alone.
    if os.getsid(0) == 1:
        with contextlib.suppress(OSError):
            Path("/proc/self/autogroup").write_text(str(nice))
