"""Drawings of networks."""

import io
import warnings

import matplotlib
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure

from routebed.topologies.draw import draw, positions, style


def test_japanese_labels_have_glyphs(load):
    if len(style()["font.family"]) == 1:
        pytest.skip("no Japanese font is installed")
    with matplotlib.rc_context(style()), warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # That is how matplotlib reports a missing glyph.
        draw(load("東京,札幌"), ax := Figure().add_subplot())
        ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.texts] == ["東京", "札幌"]


def test_a_font_that_is_newer_than_matplotlibs_list_is_found(monkeypatch):
    """One of Matplotlib's own fonts stands in, so that this holds with no Japanese font."""
    name, fonts = "DejaVu Serif", font_manager.fontManager
    files = [font.fname for font in fonts.ttflist if font.name == name]
    monkeypatch.setattr(fonts, "ttflist", [font for font in fonts.ttflist if font.name != name])
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [__file__, *files])
    monkeypatch.setattr("routebed.topologies.draw._JAPANESE_FONTS", (name,))
    assert style.__wrapped__()["font.family"] == ["DejaVu Sans", name]


def test_a_map_stays_whole_across_the_pacific_and_places_every_node(load):
    tokyo, seattle, leaf, alone = positions(
        load("""nodes: [{name: t, latitude: 36, longitude: 140},
  {name: s, latitude: 48, longitude: -122}, l, x]
links: [[t, s], [s, l]]""")
    )
    assert tokyo[0] < seattle[0]
    assert 0 < abs(leaf[0] - seattle[0]) < abs(leaf[0] - tokyo[0])
    assert alone[1] < tokyo[1]
