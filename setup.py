"""Builds the C core, and the library that a script's programs preload. The rest is in pyproject.toml."""

import re
from pathlib import Path

from cffi import FFI
from setuptools import Extension, setup

CORE = Path("routebed/testbed/core")
CALLED_FROM_PYTHON = (
    "core.h",
    "switches.h",
    "tally.h",
    "fluid/fluid.h",
    "sim.h",
    "qdiscs/settings.h",
    "wire/wire.h",
    "wire/southbound.h",
)
# Link-time optimisation joins the files that every packet passes through. Fused multiply-add would make one
# seed give different results on different processors.
FLAGS = ["-O2", "-flto=auto", "-ffp-contract=off", "-pthread"]
PRELOAD = Extension(
    "routebed.testbed.mininet.script._preload",
    ["routebed/testbed/mininet/script/preload.c"],
    define_macros=[("_GNU_SOURCE", "1")],
    libraries=["dl"],
)


def core() -> FFI:
    declarations = "\n".join((CORE / header).read_text() for header in CALLED_FROM_PYTHON)
    builder = FFI()
    builder.cdef(re.sub(r"(?m)^#.*", "", declarations))  # cffi reads no directives
    builder.set_source(
        "routebed.testbed.core._core",
        "".join(f'#include "{header}"\n' for header in CALLED_FROM_PYTHON),
        include_dirs=[str(CORE)],
        sources=sorted(map(str, CORE.rglob("*.c"))),
        depends=sorted(map(str, CORE.rglob("*.h"))),
        extra_compile_args=[*FLAGS, "-D_GNU_SOURCE=1", "-fvisibility=hidden"],
        extra_link_args=FLAGS,
        libraries=["m"],
    )
    return builder


if __name__ == "__main__":
    setup(cffi_modules=["setup.py:core"], ext_modules=[PRELOAD])
