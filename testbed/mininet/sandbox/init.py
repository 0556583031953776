"""The sandbox's first process. It starts the job, reaps orphans, and ends when its caller is gone."""

import contextlib
import os
import pickle
import resource
import select
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path

from routebed.basics.errors import InputError, RunError
from routebed.testbed.mininet.sandbox import mounts, netns, priority

_OPEN_FILES = 16384


def main(descriptor: int, *caller: int) -> None:
    """`descriptor` is the socket to the caller, and `caller` its process, where Linux can tell of that."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    worker = os.fork()
    if worker == 0:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.set_inheritable(descriptor, False)
        Path("/proc/self/comm").write_text("routebed")  # or a user's `killall python` would end the network
        _work(Connection(descriptor))
    threading.Thread(target=_end_with_caller, args=(descriptor, *caller), daemon=True).start()
    while os.wait()[0] != worker:
        pass
    os._exit(0)


def _end_with_caller(descriptor: int, *caller: int) -> None:
    poller = select.poll()
    poller.register(descriptor, select.POLLRDHUP)
    for process in caller:
        poller.register(process, select.POLLIN)
    poller.poll()
    os._exit(1)


def _work(channel: Connection) -> None:
    try:
        _prepare()
        job = pickle.loads(channel.recv_bytes())
        answer = ("result", job(channel))
    except (InputError, RunError) as error:
        answer = ("error", error)
    except OSError as error:
        answer = ("error", RunError(f"{error}\n{traceback.format_exc(-2)}".rstrip()))
    except BaseException:
        answer = ("error", RunError(f"the emulator failed:\n{traceback.format_exc().rstrip()}"))
    with contextlib.suppress(OSError):
        sys.stdout.flush()
        channel.send(answer)
    os._exit(0)


def _prepare() -> None:
    mounts.mount_private_folders()
    os.environ["OVS_RUNDIR"] = str(mounts.RUN_FOLDER)
    netns.quieten()
    # Some daemons close every possible descriptor at start, which takes minutes under a huge limit.
    files = min(_OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    priority.set_nice(priority.BUILDING)


if __name__ == "__main__":
    if not os.isatty(0):
        os.setsid()
    main(*map(int, sys.argv[1:]))
