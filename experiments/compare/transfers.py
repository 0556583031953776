"""The sizes of a comparison's TCP transfers, as --sizes gives them."""

from pathlib import Path
from typing import Any

from routebed.basics.errors import InputError
from routebed.basics.units import parse_size
from routebed.experiments.spec.sizes import load_cdf
from routebed.experiments.spec.transfers import Transfers

DEFAULT_SIZES = "lognormal:100kB,1"


def parse_sizes(written: str) -> dict[str, Any]:
    """The `transfers` of an experiment file, for `SIZE`, `lognormal:MEAN,SIGMA`, `FILE` or `FILE:UNIT`."""
    name, _, rest = written.rpartition(":")
    try:
        if Path(written).exists() or (name and Path(name).exists()):
            path, unit = (Path(written), None) if Path(written).exists() else (Path(name), parse_size(rest))
            load_cdf(path, unit)
            return {"cdf": str(path.absolute())} | ({"unit": unit} if unit else {})
        if name == "lognormal":
            mean, _, sigma = rest.partition(",")
            found = {"size": parse_size(mean), "sigma": float(sigma or 1)}
        else:
            found = {"size": parse_size(written)}
        Transfers.model_validate(found)
    except (ValueError, OSError):
        raise InputError(
            f"--sizes {written}: this is no size and no file; write it like 100kB, {DEFAULT_SIZES},"
            " sizes.txt or sizes.txt:1460B"
        ) from None
    return found
