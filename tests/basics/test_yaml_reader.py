"""YAML's values, and the limits on its expansion."""

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from routebed.basics.yaml_reader import parse_yaml

ALIASES = "nodes: &a0 [x, x]\n" + "".join(f"k{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 30))
CHAIN = "nodes: &a0 [x]\n" + "".join(f"k{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99))
DEFAULTS = f"<graphml>{'<key><default>1</default></key>' * 999}<graph>{'<edge/>' * 1999}</graph></graphml>"
DOT_DEFAULTS = f"graph {{ edge [{' '.join(f'k{n}=1' for n in range(999))}] {'a -- b;' * 1999} }}"
ENTITIES = '<!DOCTYPE g [<!ENTITY a "x"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'


def test_plain_values_keep_what_was_typed():
    data = parse_yaml("a: &a {on: no, at: 1:30, id: 010, day: 2024-01-02}\nb: {<<: *a, on: 1e3}", "f").data
    assert data["a"] == {"on": "no", "at": "1:30", "id": "010", "day": "2024-01-02"}
    assert data["b"] == data["a"] | {"on": 1000.0}


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers(-(10**9), 10**9) | st.text("abc :#-東\n"),
        lambda inner: st.lists(inner) | st.dictionaries(st.text("abc "), inner),
        max_leaves=12,
    )
)
def test_what_pyyaml_writes_reads_back(value):
    assert parse_yaml(yaml.safe_dump(value), "f").data == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param(ALIASES, "1,000,000 values", id="aliases"),
        pytest.param(CHAIN, "50 levels", id="nested aliases"),
        pytest.param(ENTITIES, "entities are refused", id="entities"),
        pytest.param(DEFAULTS, "1,000,000 values", id="graphml defaults"),
        pytest.param(DOT_DEFAULTS, "1,000,000 values", id="dot defaults"),
        pytest.param("nodes: " + "[" * 99, "50 levels", id="yaml"),
        pytest.param('{"nodes": ' + "[" * 99 + "]" * 99 + "}", "50 levels", id="json"),
        pytest.param('{"nodes": ' + "[" * 99_999, "50 levels", id="deep json"),
        pytest.param("<graphml>" * 9999, "50 levels", id="xml"),
        pytest.param("graph [ " * 9999, "50 levels", id="gml"),
        pytest.param("graph " + "{" * 9999, "50 levels", id="dot"),
    ],
)
def test_expansion_and_nesting_are_limited(refusal, content, message):
    assert message in refusal(content)
