"""`--links auto` takes netem only where a whole link can be built."""

import socket
from dataclasses import replace

import pytest

from routebed.basics.errors import InputError
from routebed.testbed.mininet import doctor
from routebed.testbed.mininet.network.back_ends import back_ends_for, choose_back_ends

# Refuses the commands that hold a word, as a kernel without that option would.
LACKING = """
lines=$(cat)
case $lines in *" {word} "*) echo "Error: no {word} here" >&2; exit 1;; esac
echo "$lines" | $real "$@"
"""


@pytest.mark.netem
def test_auto_prefers_the_kernel():
    before = socket.if_nameindex()
    assert choose_back_ends("auto") == ("netem", "kernel", "")
    assert socket.if_nameindex() == before


@pytest.mark.netem
@pytest.mark.parametrize("word", ["fwd", "dup", "numgen"])
def test_a_kernel_that_lacks_a_part_of_nftables_gets_the_wire(stand_in, word):
    stand_in("nft", LACKING.format(word=word))
    chosen = choose_back_ends("auto")
    assert chosen.links == "wire" and f"no {word} here" in chosen.note
    with pytest.raises(InputError, match=f"no {word} here.*use --links wire"):
        choose_back_ends("netem")


@pytest.mark.netem
def test_a_qdisc_that_few_links_need_stops_only_auto(stand_in):
    stand_in("tc", LACKING.format(word="sfb"))
    assert [choose_back_ends(wanted).links for wanted in ("auto", "netem")] == ["wire", "netem"]


@pytest.mark.emulation
def test_commands_that_succeed_are_not_enough_without_a_frame(stand_in, monkeypatch):
    monkeypatch.setattr("routebed.testbed.mininet.network.back_ends._PATIENCE_S", 0.1)
    for program in "tc", "nft":
        stand_in(program, "cat >/dev/null")
    assert choose_back_ends("auto").note.endswith("a trial link passed no frame")


@pytest.mark.emulation
def test_the_run_and_the_doctor_both_say_why_it_is_the_wire(stand_in, scenario, emulate):
    stand_in("tc", "cat >/dev/null")
    stand_in("nft", LACKING.format(word="dup"))
    result = emulate(replace(scenario(duration_s=0.1), links="auto"))
    assert result.engine["links"] == "wire" and result.tables["totals"][0]["delivered"] == 10
    assert "no dup here" in result.notes[0]
    assert "no dup here" in next(each.detail for each in doctor.findings() if each.name == "netem")


@pytest.mark.netem
def test_auto_takes_the_wire_for_an_algorithm_that_follows_queues(scenario):
    wanted = ("static", "auto"), ("sqb", "auto"), ("sqb", "netem")
    chosen = [back_ends_for(replace(scenario(algorithm=name), links=links)) for name, links in wanted]
    assert [each.links for each in chosen] == ["netem", "wire", "netem"]
    assert "exact queue lengths" in chosen[1].note
