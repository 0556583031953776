import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from routebed.controllers.gmpls.rsvp import Error, Kind, Lsp, Message, decode, encode
from routebed.controllers.gmpls.wire import DecodeError, Hop, lambda_label, wavelength_of

word, short, wavelength = st.integers(0, 2**32 - 1), st.integers(0, 2**16 - 1), st.integers(-200, 200)
hops = st.lists(st.builds(Hop, word, word), max_size=4).map(tuple)
messages = st.builds(
    Message,
    kind=st.sampled_from(Kind),
    lsp=st.builds(Lsp, word, word, word, short),
    hop=word,
    port=word,
    refresh_s=st.just(30.0),
    route=hops,
    recorded=hops,
    labels=st.none() | st.frozensets(wavelength),
    label=wavelength,
    error=st.builds(Error, word, st.integers(1, 255), short, st.booleans()),
    private=st.lists(word, max_size=3).map(tuple),
)
PATH = Message(Kind.PATH, Lsp(0, 2, 7), 0, refresh_s=0.25)


def with_object(name, body=bytes(4)):
    data = encode(PATH) + (len(body) + 4).to_bytes(2) + name.to_bytes(2) + body
    return data[:2] + bytes(2) + data[4:6] + len(data).to_bytes(2) + data[8:]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(messages)
def test_every_field_survives_the_wire(message):
    assert decode(encode(message)) == message


@pytest.mark.parametrize("message", [PATH, Message(Kind.RESV_TEAR, PATH.lsp, 1)])
def test_absent_fields_stay_absent(message):
    assert decode(encode(message)) == message


def test_lambda_labels_are_those_of_rfc_6205():
    assert lambda_label(-11) == 0x2200FFF5
    assert wavelength_of(0x2203FFF5) == -11
    with pytest.raises(DecodeError, match="grid"):
        wavelength_of(0x24000005)


def test_an_unknown_object_is_skipped_only_if_its_class_allows():
    assert decode(with_object(0xC801)) == PATH
    with pytest.raises(DecodeError, match="unknown"):
        decode(with_object(0x7001))


def test_a_deny_list_is_not_mistaken_for_an_allow_list():
    with pytest.raises(DecodeError, match="label set"):
        decode(with_object(0x2401, bytes.fromhex("01000002 22000000")))


@pytest.mark.parametrize("kind", [Kind.RESV, Kind.PATH_ERR, Kind.RESV_ERR])
def test_a_required_object_must_be_there(kind):
    with pytest.raises(DecodeError, match="lacks"):
        decode(encode(PATH._replace(kind=kind)))


def test_a_changed_bit_fails_the_checksum():
    data = bytearray(encode(PATH))
    data[15] ^= 1
    with pytest.raises(DecodeError, match="checksum"):
        decode(bytes(data))
