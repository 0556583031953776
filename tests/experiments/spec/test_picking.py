"""`--set` picks bundles and parts, however a profile has shared them out."""

import pytest

from routebed import InputError
from routebed.experiments.spec.experiment import Experiment


@pytest.mark.parametrize(
    ("number", "value", "expected"),
    [
        ("8", "toll", {"others": ["toll"]}),
        ("8", ["alf", "ospf"], {"others": ["ospf"], "alf": ["alf"]}),
        ("1", "static", {"load": ["static"], "buffer": ["static"]}),
    ],
)
def test_a_picked_bundle_runs_in_the_parts_that_have_it(number, value, expected):
    parts = Experiment(number, settings=[("method", value)]).parts
    assert {name: list(part["sweep"]["method"]) for name, part in parts.items()} == expected


def test_a_bundle_that_no_part_has_is_refused():
    with pytest.raises(InputError, match="no bundle 'tol'; did you mean 'toll'"):
        Experiment("8", settings=[("method", "tol")])


def test_a_part_that_the_profile_leaves_out_is_refused_with_that_cause():
    with pytest.raises(InputError, match="quick leaves out the part 'tcp'; give another --profile"):
        Experiment("1", settings=[("part", "tcp")])
    assert list(Experiment("1", "paper", settings=[("part", "tcp")]).parts) == ["tcp"]
