"""Promise 1: whatever a release offered to programs is still there, and takes the same calls.

Each `api-VERSION.json` is what `python tests/release/test_api.py` printed at that release. Never edit one.
The second release also called itself 1.0.0, and so goes by its commit.
"""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

import pytest
import typer.main

import routebed
from routebed.cli import app
from routebed.controllers import registry
from routebed.testbed.gmpls import requests
from routebed.testbed.mininet import readings
from routebed.testbed.mininet.live import captures, handles, ping

RELEASES = ["1.0.0", "122b7eb"]
WIDENED = ["value"], ["repeatable"]
PROBE = "routebed.controllers.algorithms.probe_layout:Probe"


def signature(function):
    """Each parameter as `name`, `name=default` or `*args`, with a `*` before the keyword-only ones."""
    whole = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in whole.parameters.values()]
    # Shape may gain fields, which its repr would list.
    words = [str(each).replace(repr(routebed.Shape()), "Shape()") for each in bare]
    keyword_only = [index for index, each in enumerate(bare) if each.kind is each.KEYWORD_ONLY]
    return [*words[: keyword_only[0]], "*", *words[keyword_only[0] :]] if keyword_only else words


def describe_names():
    """The signature of every public function, class and method. Other values have an empty one."""
    found = {}
    for name in routebed.__all__:
        value = getattr(routebed, name)
        is_class = inspect.isclass(value)
        has_signature = inspect.isfunction(value) or (is_class and not issubclass(value, Exception))
        found[name] = signature(value) if has_signature else []
        for member, inner in vars(value).items() if is_class else ():
            if not member.startswith("_"):
                found[f"{name}.{member}"] = signature(inner) if inspect.isfunction(inner) else []
    return found


def describe_handles():
    """The members of what `emulate` gives. Users never make these, so their constructors are left out."""
    kinds = (
        handles.LiveNetwork,
        handles.LiveNode,
        handles.LiveLink,
        handles.Process,
        handles.Pinging,
        ping.Ping,
    )
    kinds += readings.Completed, readings.Iperf, readings.Share, readings.LinkCounters, readings.Verdict
    found = {}
    for kind in *kinds, captures.Frame, requests.Lightpath:
        source = inspect.getsource(kind)
        attributes = re.findall(r"\bself\.([a-z]\w*)(?=[\w., ]* = )", source)
        defined = re.findall(r"^    (?:def )?([a-z]\w*|__(?:getitem|contains|iter|str)__)[:(]", source, re.M)
        for member in *attributes, *defined:
            inner = vars(kind).get(member)
            found[f"emulate {kind.__name__}.{member}"] = signature(inner) if inspect.isfunction(inner) else []
    return found


def describe_command(command, words="routebed"):
    """The arguments of every command, and each of its flags with the default and the choices."""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    found = {words: [each.name if each.required else f"{each.name}={each.default}" for each in arguments]}
    for option in (each for each in command.params if each not in arguments):
        for flag in option.opts:
            kind = "switch" if option.is_flag else "repeatable" if option.multiple else "value"
            found[f"{words} {flag}"] = [kind, f"default={option.default}"]
            if option.metavar and option.metavar.islower():  # like `mininet|sim`, not like `DIR`
                found |= {f"{words} {flag} {choice}": [] for choice in option.metavar.split("|")}
    for name, inner in getattr(command, "commands", {}).items():
        found |= describe_command(inner, f"{words} {name}")
    return found


def describe_algorithms():
    """The built-in algorithms and the names of their parameters."""
    found = {}
    for name in registry.BUILT_IN:
        fields = registry.AlgorithmSpec(name).load().parameters.model_fields
        found[f"algorithm {name}"] = []
        found |= {f"algorithm {name} {info.alias or field}": [] for field, info in fields.items()}
    return found


def describe_api():
    probe = {PROBE: [field.name for field in resolve_name(PROBE).fields_desc]}
    return (
        describe_names()
        | describe_command(typer.main.get_command(app))
        | describe_algorithms()
        | describe_handles()
        | probe
    )


def takes_the_same_calls(then, now):
    """A signature may gain optional parameters, but none in front of a positional one."""

    def split(words):
        star = words.index("*") if "*" in words else len(words)
        return words[:star], words[star + 1 :]

    (positional_then, keywords_then), (positional_now, _) = split(then), split(now)
    return (
        positional_now[: len(positional_then)] == positional_then
        and set(keywords_then) <= set(now)
        and all("=" in word or word.startswith("*") for word in set(now) - set(then))
    )


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_name_and_signature_still_stands(version):
    released, now = json.loads(Path(__file__).with_name(f"api-{version}.json").read_text()), describe_api()
    assert not released.keys() - now.keys()
    # A flag that has become repeatable still takes one value.
    now |= {
        name: ["value", *now[name][1:]] for name in released if (released[name][:1], now[name][:1]) == WIDENED
    }
    assert not {name: now[name] for name in released if not takes_the_same_calls(released[name], now[name])}


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a b=1 * c=2", True),
        ("a b=1 d=0 * e=0 c=2", True),
        ("a b=1 c=2", True),
        ("x b=1 * c=2", False),
        ("a d=0 b=1 * c=2", False),
        ("a b=5 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1 * c=2 d", False),
        ("a b=1", False),
    ],
)
def test_a_break_is_told_from_an_addition(now, fits):
    assert takes_the_same_calls(["a", "b=1", "*", "c=2"], now.split()) == fits


def test_the_reference_command_keeps_its_module_path(tmp_path):
    command = [sys.executable, "-m", "routebed.experiments.reference", "--into", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "README.md").read_text().startswith("# Results")


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(words)}" for name, words in describe_api().items())
    print("{\n" + ",\n".join(lines) + "\n}")
