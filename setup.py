"""Builds the C core, `routebed.testbed.native._core`. Everything else is in pyproject.toml."""

from pathlib import Path

from cffi import FFI
from setuptools import setup

NATIVE = Path("routebed/testbed/native")
CALLED_FROM_PYTHON = ("core.h", "switches.h", "sim.h", "tally.h", "wire/wire.h", "wire/mail.h")


def core() -> FFI:
    declarations = "\n".join((NATIVE / header).read_text() for header in CALLED_FROM_PYTHON)
    builder = FFI()
    builder.cdef(declarations)
    builder.set_source(
        "routebed.testbed.native._core",
        "#include <stdbool.h>\n#include <stddef.h>\n#include <stdint.h>\n" + declarations,
        sources=sorted(map(str, NATIVE.rglob("*.c"))),
        depends=sorted(map(str, NATIVE.rglob("*.h"))),
        # Fused multiply-add would make one seed give different results on different processors.
        extra_compile_args=["-O2", "-D_GNU_SOURCE=1", "-pthread", "-fvisibility=hidden", "-ffp-contract=off"],
        extra_link_args=["-pthread"],
        libraries=["m"],
    )
    return builder


if __name__ == "__main__":
    setup(cffi_modules=["setup.py:core"])
