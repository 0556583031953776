"""Builds the C core, `routebed.testbed.native._core`. Everything else is in pyproject.toml."""

from pathlib import Path

from cffi import FFI
from setuptools import setup

NATIVE = Path("routebed/testbed/native")
CALLED_FROM_PYTHON = ("core.h", "switches.h", "sim.h", "tally.h", "wire/wire.h", "wire/mail.h")
# Link-time optimisation joins the files that every packet passes through. Fused multiply-add would make one
# seed give different results on different processors.
FLAGS = ["-O2", "-flto=auto", "-ffp-contract=off", "-pthread"]


def core() -> FFI:
    declarations = "\n".join((NATIVE / header).read_text() for header in CALLED_FROM_PYTHON)
    builder = FFI()
    builder.cdef(declarations)
    builder.set_source(
        "routebed.testbed.native._core",
        "#include <stdbool.h>\n#include <stddef.h>\n#include <stdint.h>\n" + declarations,
        sources=sorted(map(str, NATIVE.rglob("*.c"))),
        depends=sorted(map(str, NATIVE.rglob("*.h"))),
        extra_compile_args=[*FLAGS, "-D_GNU_SOURCE=1", "-fvisibility=hidden"],
        extra_link_args=FLAGS,
        libraries=["m"],
    )
    return builder


if __name__ == "__main__":
    setup(cffi_modules=["setup.py:core"])
