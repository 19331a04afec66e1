"""The layout, the wording and the drawing that all reports share."""

from types import SimpleNamespace

import numpy as np
import pytest

from mcengine.common.notes import Doubt, KeyNote, MinorNote
from mcengine.common.results import plain
from mcengine.io.instants import Time
from mcengine.report.curves import PixelColumns
from mcengine.report.decibels import size_text
from mcengine.report.regions import hertz
from mcengine.report.style import new_figure, plain_ticks, time_axis, title
from mcengine.report.summary import SCREEN_LINES, Listing, report, screen_lines
from mcengine.report.wording import short_name, significance


def test_a_report_fits_a_screen_and_counts_what_it_leaves_out():
    result = SimpleNamespace(doubts=[Doubt("lines", "a cause")], notes=[f"note {n} " + "x" * 150 for n in range(20)])
    listing = Listing("Rows", ["name"], [[f"row {n}"] for n in range(40)])
    parts = {"finding": "Found.", "main": [listing], "verdict": "Rejected.", "advice": ["Act."], "source": "Data"}
    brief, whole = (report(result, **parts, details=["Detail"], verbose=verbose) for verbose in (False, True))
    assert SCREEN_LINES - 2 <= screen_lines(brief) <= SCREEN_LINES
    places = [brief.index(part) for part in ("Found", "row 4", "35 more", "Rejected", "a cause", "Next: Act", "Data")]
    assert places == sorted(places)
    assert f"--verbose has {20 - brief.count('Note:')} more notes" in brief
    assert [part in brief for part in ("row 5", "Detail")] == [False, False]
    assert (whole.count("row "), whole.count("Note:"), "Detail" in whole, "--verbose" in whole) == (40, 20, True, False)


def test_a_bound_reads_as_a_bound():
    assert significance(0.00815, 2.4, is_bound=False) == "p-value 0.00815 (2.4 sigma)"
    assert significance(0.00815, 2.4, is_bound=True) == "p-value at most 0.00815 (at least 2.4 sigma)"
    assert significance(0.0, np.inf, is_bound=False) == "p-value at most 1e-300"


@pytest.mark.parametrize(
    ("factor", "db", "text"),
    [
        (1.237, False, "24% above"),
        (0.9, False, "10% below"),
        (1234.0, False, "1230 times"),
        (0.5, True, "3.01 dB below"),
    ],
)
def test_sizes_in_words(factor, db, text):
    assert size_text(factor, db) == text


@pytest.mark.parametrize(
    ("name", "short"),
    [
        ("/data/my run/psd.dat", "psd.dat"),
        (r"C:\data\run.h5: strain/Strain", "run.h5: strain/Strain"),
        ("floor=../a/x.txt + white:2 + b/y.csv", "floor=x.txt + white:2 + y.csv"),
        ("speed (m/s)", "speed (m/s)"),
    ],
)
def test_names_lose_their_folders(name, short):
    assert short_name(name) == short


@pytest.mark.parametrize("size", [40, 50_000])
def test_columns_keep_peaks_levels_and_gaps(size):
    f = np.delete(np.arange(1.0, size + 1), slice(size // 2, 3 * size // 4))
    values = np.where(f < size / 2 + 1, 1.0, 5.0)
    values[-5] = 900
    columns = PixelColumns(f)
    (gap,) = np.flatnonzero(np.isnan(columns.frequencies))
    assert columns.frequencies.size < 500
    assert np.nanmax(columns.highest(values)) == 900
    assert (set(columns.mean(values)[:gap]), set(columns.lowest(values)[gap + 1 :]) - {900}) == ({1}, {5})


@pytest.mark.parametrize(
    ("start", "name", "label", "second"),
    [
        (Time("2011-03-31T22:30:00+02:00", None, None), "time, UTC+02:00", "23:00", 1800),
        (None, "time, hours", "2", 7200),
    ],
)
def test_a_time_axis_and_a_long_title(start, name, label, second):
    figure = new_figure(6, 3)
    axes = figure.subplots()
    axes.set_xlim(0, 14_400)
    time_axis(axes, start, 14_400)
    title(figure, "A title that goes on " * 8)
    figure.draw_without_rendering()
    ticks = {tick.get_text(): tick.get_position()[0] for tick in axes.get_xticklabels()}
    assert (axes.get_xlabel(), ticks[label]) == (name, pytest.approx(second, abs=1e-3))
    assert figure.texts[0].get_window_extent().width < figure.bbox.width


def test_a_title_leaves_no_word_alone():
    title(figure := new_figure(6, 3), "word " * 13 + "dB")
    assert [len(line.split()) for line in figure.texts[0].get_text().splitlines()] == [7, 7]


def test_frequencies_have_no_exponent_where_they_are_plain():
    assert [hertz(1483.2, 300), hertz(1483.2, 1), hertz(1.2345e-5, 1e-5)] == ["1480", "1483.2", "1.23e-05"]


def test_a_key_note_stays_and_other_notes_take_the_room_that_a_table_leaves():
    result = SimpleNamespace(doubts=[], notes=["one", "x" * 2000, KeyNote("two")])
    text = report(result, finding="F", main=["\n".join("a" * 15), "\n".join("b" * 15)], source="D", verbose=False)
    assert text.endswith("a\n\nD\nNote: two.\nNote: one.\n--verbose has 1 table and 1 more note.")


@pytest.mark.parametrize("ends", [(0.85, 1.6), (0.98, 1.03), (0.02, 4), (2e-22, 3e-22), (1e-3, 1e3)])
def test_every_logarithmic_axis_has_a_scale(ends):
    axes = new_figure(4, 3).subplots()
    axes.set(yscale="log", ylim=ends)
    plain_ticks(axes.yaxis)
    axes.figure.draw_without_rendering()
    labels = [each for each in axes.get_yticklabels(which="both") if ends[0] <= each.get_position()[1] <= ends[1]]
    assert 3 <= sum(bool(each.get_text()) for each in labels) <= 9


def test_notes_of_every_kind_are_plain_text_in_json():
    assert [type(note) for note in plain((KeyNote("one"), MinorNote("two")))] == [str, str]


def test_minor_notes_are_only_in_the_verbose_report():
    result = SimpleNamespace(doubts=[], notes=[MinorNote("one"), "two"])
    brief, whole = (report(result, finding="F", source="D", verbose=each) for each in (False, True))
    assert (brief, whole) == ("F\n\nD\nNote: two.", "F\n\nD\nNote: one.\nNote: two.")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_doubt_is_printed_once(cli, tmp_path, flags):
    np.save(data := tmp_path / "x.npy", np.random.default_rng(1).standard_t(3, 8192))
    _, out, error = cli("spectrum", data, "--fs", 1, "--segment", 64, "--realizations", 2000, *flags)
    assert (out.count("; use --"), error.count("; use --")) == (1, len(flags))


@pytest.mark.parametrize(("hour", "day"), [("00", "2010-01-01"), ("18", "from 2010-01-01")])
def test_a_day_is_dated_by_its_start(hour, day):
    axes = new_figure(8, 3).subplots()
    axes.set_xlim(0, 86_400)
    time_axis(axes, Time(f"2010-01-01T{hour}:00:00.07Z", None, None), 86_400)
    axes.figure.draw_without_rendering()
    assert axes.xaxis.get_offset_text().get_text() == day
