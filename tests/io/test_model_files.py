import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mcengine import make_model
from mcengine.common.errors import InputError, McengineWarning
from mcengine.io import read_model_table

ROWS = "1,2\n10,3\n100,4\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "model.csv").write_text(content, encoding="utf-8")
        return np.array(read_model_table(tmp_path / "model.csv", **options)).tolist()

    return read


@pytest.mark.parametrize(
    "header",
    [
        "f,PSD",
        "f,S (V^2/Hz)",
        "f,V²/Hz",
        "f,S [m^2 Hz^-1]",
        "# Power spectral density\nf,S",
        "f,S\nHz,1/Hz",
        "# not an ASD\nf,psd_x",
    ],
)
def test_plain_psd(read, header):
    assert read(f"{header}\n{ROWS}") == [[1, 10, 100], [2, 3, 4]]


@pytest.mark.parametrize(
    "header",
    [
        "f,ASD",
        "f,V/sqrt(Hz)",
        "f,h (1/√Hz)",
        "f/Hz,nV/rtHz",
        "f,m Hz^-1/2",
        "f,m/Hz^0.5",
        "f,sqrt(PSD)",
        "f,x\nHz,V/sqrt(Hz)",
    ],
)
def test_plain_asd(read, header):
    assert read(f"{header}\n{ROWS}") == [[1, 10, 100], [4, 9, 16]]


@pytest.mark.parametrize("header", ["# f, S", "f/Hz,noise", "f,PSD (m/sqrt(Hz))", "f,(V/rtHz)^2", "# PSD or ASD\nf,x"])
def test_unclear_kind(read, header):
    with pytest.raises(InputError, match="kind="):
        read(f"{header}\n{ROWS}")
    assert read(f"{header}\n{ROWS}", kind="asd")[1] == [4, 9, 16]


def test_kind_against_the_header_warns(read):
    with pytest.warns(McengineWarning, match="read as a PSD.*suggests an ASD"):
        assert read("f,ASD\n" + ROWS, kind="psd")[1] == [2, 3, 4]


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("f (mHz),psd", 1e-3),
        ("freq_kHz,psd", 1e3),
        ("f,psd\nMHz,1/Hz", 1e6),
        ("# PSD against frequency in mHz", 1e-3),
        ("# psd: flat below 1 mHz", 1),
    ],
)
def test_frequency_units(read, header, first):
    assert read(f"{header}\n{ROWS}")[0][0] == first


def test_order_zeros_and_repeats(read):
    assert read("f,psd\n5,0\n2,1\n\n2,1\n1,7\n0,inf\n") == [[1, 2, 5], [7, 1, 0]]


def test_columns(read):
    content = "f,psd,asd\n1,2,3\n2,4,5\n"
    with pytest.raises(InputError, match="column=: 2 'psd', 3 'asd'"):
        read(content)
    with pytest.raises(InputError, match="is the frequency"):
        read(content, column=1)
    assert (read(content, column="2")[1], read(content, column="asd")[1]) == ([2, 4], [9, 25])
    assert read(",freq,psd\n0,1.5,2\n1,2.5,4\n") == [[1.5, 2.5], [2, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("f,psd\n1,2\n# note\n2,nan\n3,1\n", "line 4: the value is missing"),
        ("f,psd\n1,2\n2,-1\n", "line 3: the value -1 is negative"),
        ("f,psd\n-1,2\n2,1\n", "line 2: the frequency -1 is negative"),
        ("f,psd\n1,2\n2,1\n1,3\n", "line 4: 1 Hz is repeated from line 2"),
        ("f,psd\n0,2\n1,2\n", "two or more"),
        ("psd\n1.5\n2.5\n", "two columns"),
        ("f (rad/s),psd\n" + ROWS, "rad/s"),
        ("f,log10(PSD)\n" + ROWS, "logarithmic"),
        ("f,asd\n1,1e-200\n2,1\n", "beyond floating point"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_binary_files(tmp_path):
    frequency, asd = np.arange(1.0, 9), np.arange(8.0, 0, -1)
    np.save(tmp_path / "a.npy", [frequency, asd])
    np.savez(tmp_path / "a.npz", asd=asd, freq=frequency)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("H1", data=asd).attrs.update(x0=1.0, dx=1.0, xunit="Hz", unit="1 / Hz(1/2)")
    for name, kind in [("a.npy", "asd"), ("a.npz", None), ("a.h5", None)]:
        assert_array_equal(read_model_table(tmp_path / name, kind=kind), [frequency, asd**2])


def test_real_files(shared):
    gwtc, red = shared / "data" / "GWTC1_GW150914_PSDs.dat", shared / "reference" / "red.txt"
    assert_array_equal(read_model_table(gwtc, column=3), np.loadtxt(gwtc, usecols=(0, 2)).T)
    assert_array_equal(read_model_table(red), np.loadtxt(red).T)


@pytest.mark.parametrize(
    "header",
    [
        "freq_hz,psd_db",
        "f,Level (dB)",
        "f,ASD [dB re 1 uPa/sqrt(Hz)]",
        "f,S\nHz,dB/Hz",
        "# PSD in dB re 1 uPa^2/Hz\nFrequency (Hz),Level",
        "# values are decibels\nf,PSD",
        "# unit: DB\nf,PSD",
    ],
)
def test_plain_decibels(read, header):
    assert read(f"{header}\n1,60\n10,-10\n")[1] == pytest.approx([1e6, 0.1])


@pytest.mark.parametrize(
    "header",
    ["f,PSD (dBm/Hz)", "f,SPL (dB re 20 uPa)", "# dB\nf,PSD", "# PSD converted from dB\nf,S", "f,S"],
)
def test_decibels_that_leave_a_question(read, header):
    with pytest.raises(InputError, match=r"kind=.*db"):
        read(f"{header}\n1,60\n10,-10\n")
    if header != "f,S":
        assert read(f"{header}\n1,60\n10,-10\n", kind="db")[1] == pytest.approx([1e6, 0.1])


@pytest.mark.parametrize(
    "header",
    [
        "# preamplifier at 20 dB\nf,PSD",
        "# gain (dB): 20\nf,PSD",
        "# converted from dB\nf,PSD (V^2/Hz)",
        "# a 3 pm/sqrt(Hz) sensor\nf,PSD",
        "# one-sided\nf,PSD",
        "# acceleration spectral density in g^2/Hz\nFrequency,ASD",
        "Frequency,ASD (g²/Hz)",
        "# Auto spectral density, (m/s^2)^2/Hz\nf,ASD",
    ],
)
def test_a_psd_despite_other_words(read, header):
    assert read(f"{header}\n{ROWS}")[1] == [2, 3, 4]


@pytest.mark.parametrize(
    "header", ["# in V^2/Hz\nf,ASD", "# unit: V/sqrt(Hz)\nf,PSD", "# one-sided, from a two-sided one\nf,PSD"]
)
def test_a_header_at_odds_with_the_name(read, header):
    with pytest.raises(InputError, match="kind="):
        read(f"{header}\n{ROWS}")


@pytest.mark.parametrize(
    ("header", "kind", "first"),
    [
        ("f,two-sided PSD (V^2/Hz)", None, 4),
        ("# Double sided power spectral density\nf,S", None, 4),
        ("f,psd_2sided", None, 4),
        ("f,two-sided ASD", None, 8),
        ("f,S", "two-sided", 4),
        ("f,ASD", "two-sided", 8),
        ("f,S", "asd,two-sided", 8),
        ("f,S (V^2/mHz)", None, 2000),
    ],
)
def test_densities_of_other_conventions(read, header, kind, first):
    assert read(f"{header}\n{ROWS}", kind=kind)[1][0] == first


def test_negative_frequencies_belong_to_two_sided_spectra(read):
    with pytest.raises(InputError, match="kind='two-sided'"):
        read("f,psd\n-2,1\n-1,3\n0,9\n1,3\n2,1\n")
    assert read("f,psd\n-2,1\n-1,3\n0,9\n1,3\n2,1\n", kind="two-sided") == [[1, 2], [6, 2]]


def test_ends_without_a_value_are_left_off(read):
    assert read("f,psd\n1,inf\n2,nan\n3,5\n4,inf\n5,6\n6,Inf\n") == [[3, 4, 5], [5, np.inf, 6]]


@pytest.mark.parametrize(
    "content",
    [
        "Period (s),PSD (dB)\n0.1,-20\n10,10\n",
        "period_ms,PSD\n10000,10\n100,0.01\n",
        "# Period  PSD\n0.1 0.01\n10 10\n",
        "PSD,Period [s]\n0.01,0.1\n10,10\n",
        "Period (s),Frequency (Hz),PSD\n0.1,10,0.01\n10,0.1,10\n",
    ],
)
def test_a_table_by_period(read, content):
    np.testing.assert_allclose(read(content), [[0.1, 10], [10, 0.01]], rtol=1e-14)


def test_periods_that_cannot_be_used(read):
    with pytest.raises(InputError, match="line 2: the period must be a positive"):
        read("Period,PSD\n0,1\n1,1\n2,1\n")
    with pytest.raises(InputError, match="cannot use periods in 'log10 s'"):
        read("Period (log10 s),PSD\n1,1\n2,1\n")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("left", "right"), [(0.2, 0.1), (0.1, 0.2)])
def test_a_vertical_step_has_its_lower_value_at_its_frequency(tmp_path, order, left, right):
    f, psd = [20, 350, 350, 2000][::order], [left, left, right, right][::order]
    np.savetxt(tmp_path / "a", np.c_[f, psd], header="f PSD")
    for model in map(make_model, (tmp_path / "a", (f, psd))):
        np.testing.assert_allclose(model([30, 349.999, 350, 350.001, 1000]), [left, left, 0.1, right, right])
        np.testing.assert_allclose(model.function.cell_means(np.array([340.0, 360])), 0.15)


def test_three_values_at_one_frequency_are_no_step(read):
    with pytest.raises(InputError, match="line 5: 2 Hz is repeated from line 4"):
        read("f,psd\n1,1\n2,1\n2,3\n2,2\n3,2\n")
