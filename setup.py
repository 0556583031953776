"""Builds the C core, `routebed.testbed.native._core`. Everything else is in pyproject.toml."""

from pathlib import Path

from cffi import FFI
from setuptools import setup

NATIVE = Path("routebed/testbed/native")


def core() -> FFI:
    headers = sorted(NATIVE.glob("*.h"), key=lambda path: (path.name != "core.h", path.name))
    declarations = "\n".join(header.read_text() for header in headers)
    builder = FFI()
    builder.cdef(declarations)
    builder.set_source(
        "routebed.testbed.native._core",
        "#include <stdbool.h>\n#include <stddef.h>\n#include <stdint.h>\n" + declarations,
        sources=sorted(map(str, NATIVE.glob("*.c"))),
        depends=list(map(str, headers)),
        # Fused multiply-add would make one seed give different results on different processors.
        extra_compile_args=["-O2", "-D_GNU_SOURCE=1", "-pthread", "-fvisibility=hidden", "-ffp-contract=off"],
        extra_link_args=["-pthread"],
        libraries=["m"],
    )
    return builder


if __name__ == "__main__":
    setup(cffi_modules=["setup.py:core"])
