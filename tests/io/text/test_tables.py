"""Text tables in their many spellings give the numbers that were written."""

import bz2
import gzip
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_series
from mcengine.io.text import rows as text

X = np.round(np.random.default_rng(1).normal(size=40) * 2000, 4)
T = np.arange(40) / 4
NAN = np.nan


def rows(form):
    return "".join(form.format(t=t, x=x, i=i) + "\n" for i, (t, x) in enumerate(zip(T, X, strict=True)))


def european(content):
    return content.translate(str.maketrans(".,", ",."))


CLEAN = "time,voltage\n" + rows("{t},{x}")


@pytest.fixture(params=["python", "pandas"])
def read(request, tmp_path, monkeypatch):
    """Read content through each of the two ways of splitting rows, the second in many blocks."""
    if request.param == "pandas":
        monkeypatch.setattr(text, "_PANDAS_BYTES", 0)
        monkeypatch.setattr(text, "_BLOCK_BYTES", 200)

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **options)

    return read


SPELLINGS = {
    "clean": CLEAN,
    "no header": rows("{t},{x}"),
    "no last line end": CLEAN.rstrip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "double spaced": CLEAN.replace("\n", "\n\n"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Zeit (µs);Höhe\n" + rows("{i};{x}").replace(";", "e0;")).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": "# t [s]   U [V]\n" + rows("{t:8.2f} {x:14.4f} "),
    "aligned by tabs": rows("{t}\t{x}").replace("5\t", "5\t\t"),
    "quoted": '"time","voltage"\n' + rows('"{t}","{x}"'),
    "trailing separator": "time,voltage,\n" + rows("{t},{x},"),
    "leading separator": ",time,voltage\n" + rows(",{t},{x}"),
    "decimal commas": "time;voltage\n" + european(rows("{t};{x}")),
    "decimal commas and blanks": european(rows("{t} {x}")),
    "decimal commas, quoted": "time,voltage\n" + rows('"{t}","{x}"').replace(".", ","),
    "thousands": "time,voltage\n" + rows('{t},"{x:,}"'),
    "thousands by points": "time;voltage\n" + european(rows("{t};{x:,}")),
    "thousands by thin spaces": "time;voltage\n" + rows("{t};{x:,}").replace(",", "\u202f"),
    "fortran": rows("{t:.6E} {x:.10E}").replace("E", "D"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "full width": CLEAN.replace("1", "１"),
    "metadata": "Scope 3\nDate,2024-05-01\nGain,10\nPoints,40\n\n" + CLEAN,
    "long metadata": "".join(f"Setting {i},{i}\n" for i in range(400)) + CLEAN,
    "units row": "time,voltage\nms,V\n" + rows("{i}e0,{x}"),
    "ruler": "time voltage\n--- ---\n" + rows("{t} {x}"),
    "comment marks": "// a\n; b\n! c\n% time, voltage\n" + rows("{t}, {x}") + "# end\n",
    "remarks": rows("{t} {x} # fine"),
    "text column": "time,state,voltage\n" + rows('{t},"ok, good",{x}'),
    "pandas index": ",time,voltage\n" + rows("{i},{t},{x}"),
    "blank lines": CLEAN.replace("\n2.0,", "\n\n,\n2.0,") + "\n\n",
}
RATES = {"code page": 1e6, "units row": 1e3}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_give_the_clean_result(read, name):
    series = read(SPELLINGS[name])
    assert series.fs == RATES.get(name, 4)
    assert_array_equal(series.read(), X)


@pytest.mark.parametrize(
    "content",
    [
        rows("{x}"),
        "my voltage\n" + european(rows("{x}")),
        "voltage\n-\n" + rows("{x}"),
        "voltage\n" + rows("{x:,}"),
        "voltage\n" + european(rows("{x:,}")),
        rows("{x}\n"),
        ",0\n" + rows("{i},{x}"),
    ],
)
def test_one_column(read, content):
    assert_array_equal(read(content, fs=2).read(), X)


def test_every_digit_is_kept(read):
    rng = np.random.default_rng(2)
    values = np.concatenate([1e10 + rng.normal(size=100), rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200)])
    assert_array_equal(read("\n".join(map(repr, values.tolist())) + "\n", fs=1).read(), values)


def test_fortran_exponent_of_three_digits(read):
    assert_array_equal(read("0.5D-99\n0.25-100\n", fs=1).read(), [0.5e-99, 0.25e-100])


@pytest.mark.parametrize("mark", ["", "NA", "#N/A", "nan", "-Inf", "#DIV/0!", "null", "-1.#IND", '""'])
@pytest.mark.parametrize("row", [0, 17, 39])
def test_missing_cells_keep_their_place(read, mark, row):
    lines = CLEAN.splitlines()
    lines[row + 1] = f"{T[row]},{mark}"
    assert_array_equal(read("\n".join(lines) + "\n").read(), np.where(np.arange(40) == row, NAN, X))


@pytest.mark.parametrize("line", ["", "  ", "#12.5"])
def test_a_gap_in_one_column_is_kept_and_announced(read, line):
    lines = rows("{x}").splitlines()
    lines[20] = line
    with pytest.warns(McengineWarning, match="line 21: .* count as missing"):
        values = read("\n".join(lines), fs=1).read()
    assert_array_equal(values, np.where(np.arange(40) == 20, NAN, X))


def test_spreadsheet_error_is_no_comment(read):
    assert_array_equal(read("#N/A\n1.5\n#N/A\n2.5\n", fs=1).read(), [NAN, 1.5, NAN, 2.5])


def test_comment_among_untimed_rows_is_announced(read):
    with pytest.warns(McengineWarning, match="line 3: comments among the rows"):
        assert_array_equal(read("1.5\n2.5\n# restarted\n3.5\n", fs=1).read(), [1.5, 2.5, 3.5])


@pytest.mark.parametrize("cut", [1, 2, 4, 8, 13, 14])
def test_cut_off_last_row_is_left_out(read, cut):
    content = "time,x\n" + "".join(f"{i}.0,{1 + i / 64:.6f}e-21\n" for i in range(40))
    with pytest.warns(McengineWarning, match="cut off"):
        assert len(read(content[: -1 - cut])) == 39


def test_footer_is_announced(read):
    with pytest.warns(McengineWarning, match="Total"):
        assert_array_equal(read(CLEAN + "Total,12.5\n").read(), X)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(str(X[20]), "OVLD"), "line 22: 'OVLD' is not a number"),
        (CLEAN.replace(str(X[0]), "OVLD"), "line 2: 'OVLD' is not a number"),
        (CLEAN.replace("\n0.0,", "\n~0.0,"), "line 2: '~0.0' is not a number"),
        (CLEAN.replace(str(X[20]), "1_0"), "line 22: '1_0' is not a number"),
        (CLEAN.replace(str(X[20]), "1\0\0"), "no known format"),
        (CLEAN.replace(str(X[20]), "12,5"), "line 22: .* has 3 cell"),
        (CLEAN.replace(f",{X[20]}", "").replace(",", " "), "line 22: .* has 1 cell"),
        (CLEAN.replace(",", ";").replace(str(X[20]), "12,5"), "line 22: .* another decimal mark"),
        (CLEAN + CLEAN, "line 42: 'time' is not a number"),
        ("t;x\n1;1,234\n2;5,678\n", "line 2: '1,234' is ambiguous"),
        ("t;x\n1;1.230\n2;987\n", "'1.230' is ambiguous"),
        ("5,25\n3,75\n4,5\n3,5\n", "one number with a comma or two columns"),
        ("time,x\n" + rows("{t},{x} V"), "text such as"),
        ("time,voltage\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged or cut off"),
    ],
    ids=lambda value: value if len(value) < 45 and isinstance(value, str) else "",
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_columns_by_name_and_number(read):
    content = "Time (s),A (V),B (V)\n" + rows("{t},{x},{i}")
    for key in (2, "2", "A (V)", "A", "a"):
        series = read(content, column=key)
        assert_array_equal(series.read(), X)
        assert series.name == "data.csv: A (V)"
    with pytest.raises(InputError, match=r"column=: 2 'A \(V\)', 3 'B \(V\)'"):
        read(content)
    for key in (0, 4, -1, "C"):
        with pytest.raises(InputError, match=r"has no column .*column= takes one of: 1 'Time"):
            read(content, column=key)


def test_name_that_is_another_columns_number(read):
    content = "time,1,2\n" + rows("{t},{x},{i}")
    with pytest.raises(InputError, match="'#2' for '1', or '#3' for '2'"):
        read(content, column="2")
    assert_array_equal(read(content, column="#2").read(), X)


@pytest.mark.parametrize(
    ("line", "fs"),
    [
        ("# fs = 256", 256),
        ("# fs=256 gain=3", 256),
        ("% Sample rate: 2.5 kHz", 2500),
        ("Sampling Frequency (kHz),48", 48000),
        ("SampleRate\t10 MS/s", 1e7),
        ("# sampling rate: 1 000 Hz", 1000),
        ("# Sample rate: 12,5 Hz", 12.5),
        ("# sample interval 20 ms", 50),
        ("# dt = 1/4096", 4096),
        ("# dt: 0.000244141 s", 4096),
        ("# dt = 0.125", 8),
        ("# dt = 0.0123", 10000 / 123),
        ("# This file has 4096 samples per second", 4096),
    ],
)
def test_rate_in_the_header(read, line, fs):
    assert read(f"{line}\n{rows('{x}')}").fs == fs


@pytest.mark.parametrize("line", ["# fs = 1,000 Hz", "# sample rate 3 furlongs", "# baud rate 9600", "# FS 10 V"])
def test_unclear_header_gives_no_rate(read, line):
    with pytest.raises(InputError, match="fs="):
        read(f"{line}\n{rows('{x}')}")


def test_labview_channels_have_their_own_steps(read):
    content = "Samples\t40\t40\nDelta_X\t0,001000\t0,000977\nX_Value\ta\tb\tComment\n" + european(rows("\t{x}\t{x}"))
    assert [read(content, column=name).fs for name in "ab"] == [1000, 1024]


@pytest.mark.parametrize("seed", range(15))
def test_random_tables(read, seed):
    """Any mix of separator, quoting, padding and holes gives the values back in place."""
    rng = np.random.default_rng(seed)
    separator = rng.choice([",", ";", "\t", " ", "|"])
    width = rng.integers(1, 5)
    values = rng.normal(size=(60, width)) * 10.0 ** rng.integers(-25, 12)
    values[1:-1][rng.random((58, width)) < 0.1] = NAN
    hole = rng.choice(["NaN", "NA", "#N/A"] if separator == " " else ["", "NaN", "#N/A"])
    form = rng.choice(["{}", '"{}"', " {}"])
    point = "," if separator != "," and rng.random() < 0.5 else "."
    lines = [separator.join(f"c{j}" for j in range(width))]
    for row in values.tolist():
        lines.append(separator.join(hole if v != v else form.format(v).replace(".", point) for v in row))
    column = int(rng.integers(width))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*blank lines")
        series = read(rng.choice(["\n", "\r\n"]).join([*lines, ""]), column=f"c{column}", fs=1)
    assert_array_equal(series.read(), values[:, column])


def test_spoilt_first_value_of_one_column_is_announced(read):
    with pytest.warns(McengineWarning, match="line 2: 'about 1.5' is no number"):
        assert_array_equal(read("voltage\nabout 1.5\n" + rows("{x}"), fs=1).read(), X)


@pytest.mark.parametrize(
    "header",
    [
        "x-axis,1,2\nsecond,Volt,Volt",
        "t,1,2\ns,V,V",
        ",1,2\n(s),(V),(V)",
        "0,1,2\nsecond,Volt,Volt",
        "Time,1,2\ns,Vrms,Vpk",
    ],
)
def test_channels_named_by_numbers_above_their_units(read, header):
    content = f"{header}\n" + rows("{t},{i}.5,{x}")
    with pytest.raises(InputError, match=r"write '#2' for '1 \(V.*, or '#3' for '2 \(V"):
        read(content, column="2")
    series = read(content, column="#3")
    assert (series.fs, series.read().tolist()) == (4, X.tolist())


def test_a_first_row_that_counts_the_columns_is_their_names(read):
    with pytest.warns(McengineWarning, match="'0,1' is taken as the names"):
        assert_array_equal(read("0,1\n" + rows("{x},{x}"), column="#2", fs=1).read(), X)


def beside(settings, form):
    cells = [*settings, *["," * settings[0].count(",")] * (40 - len(settings))]
    return "".join(form.format(t=t, x=x, side=side) + "\n" for t, x, side in zip(T, X, cells, strict=True))


INSTRUMENTS = {
    "step beside the names": "X,CH1,Start,Increment,\nSequence,Volt,-3.5e-03,2.5e-01,\n" + rows("{i},{x},"),
    "the same without a counter": "CH1,Start,Increment,\nVolt,0,2.5e-01,\n" + rows("{x},"),
    "the same with decimal commas": european("X;CH1;Start;Increment\nSequence;Volt;0.0;0.25\n" + rows("{i};{x}")),
    "the same between blanks": "X CH1 Start Step\nSequence Volt 0s 250ms\n" + rows("{i} {x}"),
    "step among the names": "CH1V,t0 =-1.2e-02, tInc = 2.5e-01,\n" + rows("{x},,"),
    "names above their values": "Gain,Range,SampleRate\n10,5,4\nCH1\n" + rows("{x}"),
    "unit under no name": ",CH1\nSecond,Volt\n" + rows("{t},{x}, "),
    "milliseconds under no name": "\tCH1\n(ms)\t(mV)\n" + rows("{t}e3\t{x}"),
    "settings on the left": beside(["Record Length,40,Points", "Sample Interval,0.25,s", ",,"], "{side},{t},{x},"),
    "the same without times": beside(["Source,CH1", "Sample Interval,250 ms"], "{side},,{x}"),
    "their unit of time": beside(["Source,CH1", "Horizontal Units,ms"], "{side},,{t}e3,{x}"),
    "settings on the right": beside(["Sample rate,4", "Gain,10"], "{x},,{side}"),
    "a logger's three lines": '"t","U"\n"ms","V"\n"","Smp"\n' + rows("{t}e3,{x}"),
}


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_layouts_of_instruments(read, name):
    series = read(INSTRUMENTS[name])
    assert (series.fs, series.read().tolist()) == (4, X.tolist())


def wrapped(width, count=40, separator=" "):
    cells = list(map(str, X[:count]))
    return "".join(separator.join(cells[i : i + width]) + "\n" for i in range(0, count, width))


@pytest.mark.parametrize(("width", "count", "end"), [(5, 40, "\n"), (6, 40, "\n"), (3, 37, ""), (8, 39, "\n\n")])
@pytest.mark.parametrize(
    "header",
    [
        "TIMESERIES XX_AAA__BHZ_D, {} samples, 4 sps, 2020-01-01T00:00:00.000000, SLIST, FLOAT, Counts",
        "ACCELERATION IN UNITS OF G\nNPTS=  {}, DT=   .2500 SEC",
        "Sampling Freq(Hz) 4Hz\nDuration Time(s) {1}\nMemo.",
    ],
)
def test_several_samples_to_a_row(read, header, width, count, end):
    header = header.replace("{}", "{0}").format(count, count / 4)
    series = read(f"{header}\n{wrapped(width, count).rstrip()}{end}")
    assert (series.fs, series.read().tolist()) == (4, X[:count].tolist())


@pytest.mark.parametrize("header", ["", "# 10 samples, 40 values in all\n", "# it has 40 samples per second\n"])
def test_rows_are_joined_only_on_evidence_or_request(read, header):
    with pytest.raises(InputError, match="give column='all'"):
        read(header + wrapped(4), fs=40)
    assert_array_equal(read(header + wrapped(4), fs=40, column=2).read(), X[1::4])
    assert_array_equal(read(header + wrapped(4), fs=40, column="all").read(), X)


def test_a_short_last_row_hints_at_rows_of_samples(read):
    with pytest.raises(InputError, match="give column='all'"):
        read(wrapped(6), fs=1, column=1)
    with pytest.warns(McengineWarning, match="the last row is short.*give column='all'"):
        read(wrapped(6, separator=","), fs=1, column=1)


@pytest.mark.parametrize("row", [0, 17, 39])
@pytest.mark.parametrize("remark", ['"first\nrun"', '"a, b\n\n""c"" 1,2,3\n"'])
@pytest.mark.parametrize("form", ["{t},{remark},{x}", "{remark};{t};{x}", "{t}\t{x}\t{remark}"])
def test_a_line_break_within_quotes(read, row, remark, form):
    header = form.format(t='"time\n(s)"', x="x", remark="remark")
    lines = [form.format(t=T[i], x=X[i], remark=remark if i == row else "ok") for i in range(40)]
    series = read("\r\n".join([header, *lines, ""]))
    assert (series.fs, series.read().tolist()) == (4, X.tolist())


def test_lines_keep_their_numbers_after_a_line_break(read):
    content = ("time,remark,x\n" + rows("{t},ok,{x}")).replace("ok", '"a\nb"', 2).replace(str(X[20]), "OVLD")
    with pytest.raises(InputError, match="line 24: 'OVLD'"):
        read(content)


def test_a_step_that_stands_only_in_the_first_row(read):
    assert read("CH1,Start,Increment\n" + rows("{x},,").replace(",,", ",0,0.25", 1), column="CH1").fs == 4


@pytest.mark.parametrize(
    ("line", "mark", "expected"),
    [("# missing_value = -999.9", -999.9, NAN), ("NODATA_value 9999", 9999, NAN), ("# missing values: 3", 3, 3)],
)
def test_a_mark_of_missing_values_in_the_header(read, line, mark, expected):
    series = read(f"{line}\n{CLEAN.replace(str(X[20]), str(mark))}")
    assert_array_equal(series.read(), np.where(np.arange(40) == 20, expected, X))


def test_ditto_marks_swallow_no_rows(read):
    assert_array_equal(read("x,remark\n" + rows('{x},"'), fs=1).read(), X)
