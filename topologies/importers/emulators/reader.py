"""Runs a Mininet script on a mock Mininet. It is the main module of the process that `script.py` starts."""

import os
import pickle
import re
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.topo import Topo
from mininet.util import splitArgs

from routebed.basics.text import show_count, show_some, suggest_nearest
from routebed.topologies.importers.emulators.guard import hold_back
from routebed.topologies.importers.emulators.layout import Layout
from routebed.topologies.importers.emulators.mock_mininet import Finished, Recorder

_MODULE = "mininet_custom"


class _Unclear(Exception):
    """The script has no network, or several."""


def _compile(text: str, path: Path, notes: list[str]) -> Any:
    """Many scripts are Python 2 only in how they print and indent."""
    try:
        return compile(text, path, "exec")
    except SyntaxError as error:
        mended = re.sub(r"(?m)^([ ]*|.*: )print\b(?! *\()(.*\\\n)*.*$", r"\1pass", text.expandtabs(8))
        try:
            code = compile(mended, path, "exec")
        except SyntaxError:
            raise error from None
    notes.append("the script is Python 2; it was read as Python 3, without its print statements")
    return code


def _run(code: Any, name: str, path: Path) -> dict[str, Any]:
    names = {"__name__": name, "__file__": str(path), "xrange": range, "raw_input": input}
    with suppress(Finished):
        exec(code, names)
    return names


def _own_topos(names: dict[str, Any]) -> dict[str, type]:
    classes = ((name, each) for name, each in names.items() if isinstance(each, type))
    return {name: each for name, each in classes if issubclass(each, Topo) and each.__module__ == _MODULE}


def _choose_topo(names: dict[str, Any], path: Path, choice: str) -> Topo:
    makers = names.get("topos") or _own_topos(names)
    name, args, kwargs = splitArgs(choice or (next(iter(makers)) if len(makers) == 1 else ""))
    if makers and name not in makers:
        known = list(map(str, makers))
        remedy = suggest_nearest(name, known, f"choose one, like {path.name}:{known[0]}")
        raise _Unclear(f"its topologies are {', '.join(known)}; {remedy}")
    if not isinstance(topo := makers[name](*args, **kwargs) if makers else None, Topo):
        raise _Unclear(
            "the script makes no Mininet network; build one in a subclass of Topo, or with addHost"
        )
    return topo


def _build(text: str, path: Path, choice: str, recorder: Recorder, notes: list[str]) -> None:
    """The network is the one that `choice` or `topos` names; or else the one that the script runs."""
    code = _compile(text, path, notes)
    names = _run(code, _MODULE, path)
    if choice or not recorder.has_network:
        if not (choice or names.get("topos")) and "__main__" in text:
            try:
                _run(code, "__main__", path)
            except (Exception, SystemExit):
                # One that wants arguments, say, may still have a Topo to offer.
                if recorder.has_network or not _own_topos(names):
                    raise
            if recorder.has_network:
                return
        recorder.net, recorder.started = None, False
        Mininet(_choose_topo(names, path, choice))


def _read(job: tuple[str, Path, str] | Topo, recorder: Recorder) -> Layout:
    notes: list[str] = []
    try:
        if isinstance(job, Topo):
            Mininet(job)
        else:
            text, path, choice = job
            _build(text, path, choice, recorder, notes)
    except Finished:
        notes.append("a node of the script starts a program, and the script was read only that far")
    except (Exception, SystemExit) as error:
        # What it does with a started network can fail for want of real output.
        if not (
            recorder.started or (isinstance(error, SystemExit) and recorder.has_network and recorder.net.topo)
        ):
            raise
    layout = recorder.layout()
    if skipped := list(recorder.skipped):
        shown = show_some((f"`{each:.60}`" for each in skipped), 5)
        notes.append(f"{show_count(len(skipped), 'command')} of the script, not run: {shown}")
    layout.notes += notes
    return layout


def _explain(error: BaseException, path: Path) -> tuple[int | None, str]:
    if isinstance(error, _Unclear):
        return None, str(error)
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
    ]
    remedy = f"correct it for Python 3, or give its arguments like {path.name}:NAME,4"
    line = lines[-1] if lines else getattr(error, "lineno", None)
    return line, f"the script raised {type(error).__name__}: {error}; {remedy}"


def main() -> None:
    """Answers on standard output with a Layout, or with the line and the cause of a fault."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    path, folders, pickled = pickle.load(sys.stdin.buffer)
    sys.path, sys.argv = folders, [str(path)]
    recorder = Recorder()
    hold_back(recorder.skip)
    answer: Layout | tuple[int | None, str]
    try:
        answer = _read(pickle.loads(pickled), recorder)
    except BaseException as error:
        answer = _explain(error, path)
    pickle.dump(answer, answers)
    answers.flush()
    os._exit(0)  # The script may have left threads and exit handlers.


if __name__ == "__main__":
    main()
