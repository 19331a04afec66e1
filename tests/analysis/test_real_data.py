"""Measurements from real instruments; the expected statistics are from scipy.signal.welch and scipy.stats.kstest."""

import pytest

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

HANFORD, PSD = "H-H1_LOSC_4_V2-1126259446-32.hdf5", "GWTC1_GW150914_PSDs.dat"


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        (HANFORD, "--segment 16384 --band 70 300", (15, 921, 1012.9557, 0.080046)),
        (HANFORD, "--segment 16384 --band 130 170", (15, 161, 164.3448, 0.056164)),
        ("tic_phase.txt", "--segment 4096 --band 0.1 0.45 --fs 1", (26, 1434, 1516.3912, 0.099760)),
    ],
)
def test_statistics(shared, cli_json, name, flags, expected):
    model = [shared / "data" / PSD, "--model-column", 2] if name == HANFORD else ["white:2e-22"]
    result = cli_json("test", shared / "data" / name, *flags.split(), "--realizations", 1000, "--model", *model)
    ir, ks = (result["tests"][test]["statistic"] for test in ("ir", "ks"))
    assert (result["averages"], result["n_bins"], round(ir, 4), round(ks, 6)) == expected


def test_the_scan_finds_gw150914(shared, cli_json):
    flags = [
        "--stretch",
        10240,
        "--segment",
        4096,
        "--band",
        70,
        300,
        "--model",
        shared / "data" / PSD,
        "--model-column",
        2,
    ]
    result = cli_json("scan", shared / "data" / HANFORD, *flags)
    event = result["stretches"].pop(6)
    assert (result["reject"], event["start"], event["rank"], event["flagged"]) == (True, 15, 1, True)
    assert (round(event["tests"]["ks"]["statistic"], 3), round(event["tests"]["ir"]["statistic"], 1)) == (0.304, 335.6)
    assert [(change["start"], change["end"], change["direction"]) for change in result["changes"]] == [
        (15, 17.5, "excess")
    ]
    assert all(
        s["tests"]["ks"]["statistic"] < 0.13 and s["tests"]["ir"]["statistic"] < 280 for s in result["stretches"]
    )


@pytest.mark.parametrize(("thresholds", "expected", "slack"), [("monte-carlo", (6, 5), 1), ("textbook", (18, 27), 0)])
def test_false_alarms_on_the_counters_noise(shared, cli_json, thresholds, expected, slack):
    flags = "--fs 1 --stretch 640 --segment 256 --band 0.1 0.45 --model white:2.0968e-22 --thresholds"
    stretches = cli_json("scan", shared / "data" / "tic_phase.txt", *flags.split(), thresholds)["stretches"]
    assert len(stretches) == 87
    assert [sum(s["tests"][name]["reject"] for s in stretches) for name in ("ks", "ir")] == pytest.approx(
        expected, abs=slack
    )


def test_the_seismometer_is_not_stationary(shared, cli):
    data = shared / "data" / "BW.KW1._.EHZ.D.2011.090_downsampled.asc.gz"
    status, out, _ = cli("scan", data, "--fs", 100, "--stretch", 30000, "--segment", 1000, "--band", 1, 20)
    assert status == 1
    assert "REJECTED" in out
