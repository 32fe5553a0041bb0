"""Names in scripts that matplotlib's own font lacks. The tests make their own font."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, get_data_path
from matplotlib.figure import Figure
from plot.drawing import blobs, parts, run

import oclust_stats as ocs
from oclust_stats import plot

pytestmark = pytest.mark.filterwarnings("ignore::oclust_stats.ModelWarning")

NAMES = ["体重", "ながさ", "키"]


def make_font(path, name, characters):
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    builder, glyph = FontBuilder(1000, isTTF=True), pen.glyph()
    builder.setupGlyphOrder([".notdef", "mark"])
    builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "mark"))
    builder.setupGlyf({".notdef": glyph, "mark": glyph})
    builder.setupHorizontalMetrics({".notdef": (1000, 100), "mark": (1000, 100)})
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": name, "styleName": "Regular", "fullName": name})
    builder.setupOS2(usWeightClass=400)
    builder.setupPost()
    builder.save(path)


@pytest.fixture
def system_fonts(monkeypatch, tmp_path):
    """The folder of a system on which matplotlib knows only the fonts that it ships."""
    manager = font_manager.fontManager
    shipped = [entry for entry in manager.ttflist if entry.fname.startswith(get_data_path())]
    monkeypatch.setattr(manager, "ttflist", shipped)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: map(str, tmp_path.iterdir()))
    manager._findfont_cached.cache_clear()
    yield tmp_path
    manager._findfont_cached.cache_clear()


@pytest.fixture(scope="module")
def result():
    frame = pd.DataFrame(blobs(2, 3), columns=NAMES, index=[f"鳥{i}" for i in range(100)])
    frame.iloc[0] += np.array([9, -9, 9])
    return run(frame, 2)


def render(function, result):
    figure = Figure((14, 7), dpi=20)
    where = {"fig": figure} if function in (plot.overview, plot.pairs) else {"ax": figure.gca()}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries
        function(result, **where)
        figure.savefig(io.BytesIO(), format="png")
    return figure, caught


def test_fonts_that_have_the_characters_are_found_though_matplotlib_has_not_listed_them(
    result, system_fonts
):
    make_font(system_fonts / "a.ttf", "Trial Han", "体重ながさ鳥")
    make_font(system_fonts / "b.ttf", "Trial Hangul", "키体")
    (system_fonts / "broken.ttf").write_text("no font")
    figure, caught = render(plot.clusters, result)
    assert not caught
    (ax,) = figure.axes
    for text in (ax.xaxis.label, *parts(ax, "label")):
        assert text.get_fontfamily() == ["sans-serif", "Trial Han", "Trial Hangul"]
    figure, caught = render(plot.pairs, result)
    assert not caught
    assert [ax.get_xlabel() for ax in figure.axes[3:]] == NAMES


@pytest.mark.usefixtures("system_fonts")
@pytest.mark.parametrize("function", [plot.overview, plot.pairs, plot.histogram, plot.uncertainty])
def test_without_such_a_font_there_is_one_warning(result, function):
    warning, *others = render(function, result)[1]
    assert [str(other) for other in others] == []
    assert warning.category is ocs.OclustWarning
    assert "Noto Sans CJK" in str(warning.message)
    assert warning.filename == __file__


@pytest.mark.usefixtures("system_fonts")
def test_there_is_one_warning_where_matplotlib_has_no_font_of_boxes(result, monkeypatch):
    monkeypatch.setattr("oclust_stats.plot._fonts._BOXES", "No Such Font")
    figure, caught = render(plot.pairs, result)
    assert len(caught) == 1
    assert figure.axes[3].get_xlabel() == "□□"
