"""Draw every picture of the manual anew, into this folder: `python docs/pictures/make.py`."""

import contextlib
import io
import os
import re
import shlex
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from PIL import Image
from scipy import signal, stats

import mcengine
from mcengine.cli.main import main
from mcengine.report.paper_figures import paper_figures
from mcengine.report.style import BLUE, GREY, RED, new_figure

HERE = Path(__file__).resolve().parent
SEGMENT, AVERAGES, BINS, ALPHA = 1024, 4, range(100, 441), 0.05  # the paper's window, overlap, averages and 341 bins
SERIES = 20_000
THRESHOLDS = ("textbook", RED, "--"), ("mcengine", BLUE, "-")


def textbook_against_calibrated() -> None:
    """KS and IR of white noise by SciPy alone, under the textbook's distributions, with both kinds of threshold."""
    rng, n = np.random.default_rng(0), len(BINS)
    noises = (rng.standard_normal((1000, SEGMENT * (AVERAGES + 1) // 2)) for _ in range(SERIES // 1000))
    ratio = np.concatenate([signal.welch(x, window="blackmanharris", nperseg=SEGMENT)[1][:, BINS] / 2 for x in noises])
    ks = stats.ks_1samp(ratio, stats.gamma(AVERAGES, scale=1 / AVERAGES).cdf, axis=1, method="asymp").statistic
    band = BINS[0] / SEGMENT, BINS[-1] / SEGMENT
    level = mcengine.calibrate(segment=SEGMENT, averages=AVERAGES, band=band, alpha=ALPHA).levels[0]

    def panel(axes: Axes, values: np.ndarray, edges: np.ndarray, density: np.ndarray, *limits: list[float]) -> None:
        axes.hist(values, edges, density=True, color="0.8", label=f"{SERIES:,} Welch spectra")
        axes.plot(edges, density, color=GREY, lw=1.2, label="if bins were independent")
        for (low, high), (name, colour, style) in zip(limits, THRESHOLDS, strict=True):
            label = f"{name}: {np.mean((values < low) | (values > high)):.0%} false alarms"
            axes.vlines([x for x in (low, high) if x], 0, 0.9 * density.max(), colour, style, lw=2, label=label)
        axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.42 * density.max()), yticks=[])
        axes.spines[["left", "top", "right"]].set_visible(False)
        axes.legend(ncols=2, loc="upper center", frameon=False, fontsize=10, columnspacing=1, handlelength=1.6)

    figure, book = new_figure(10, 3.3), level.textbook
    left, right = figure.subplots(1, 2)
    edges = np.linspace(0.01, 0.15, 85)
    panel(left, ks, edges, stats.kstwo(n).pdf(edges), [0, book.ks], [0, level.ks.value])
    left.set_xlabel("KS: how far the distribution of the bins is from the expected one")
    edges = np.linspace(285, 400, 85)
    limits = [book.ir_lower, book.ir_upper], [level.ir_lower.value, level.ir_upper.value]
    panel(right, ratio.sum(axis=1), edges, stats.gamma(AVERAGES * n, scale=1 / AVERAGES).pdf(edges), *limits)
    right.set_xlabel(f"IR: spectrum over model, summed over {n} bins")
    figure.suptitle(f"The noise follows its model, so each test should reject only {ALPHA:.0%} of its spectra")
    figure.savefig("thresholds.png")


def estimators() -> None:
    """The last figure of `mcengine reproduce`."""
    paper_figures(mcengine.reproduce(realizations=5000))[-1].savefig("estimators.png")


def pages() -> None:
    """Run the worked jobs that have pictures, as a reader would."""
    for page in sorted(HERE.parent.glob("jobs/*.md")):
        if "--plot" in (text := page.read_text("utf-8")):
            _run(text)


def _run(page: str) -> None:
    names: dict[str, object] = {}
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", "").splitlines():
            with contextlib.redirect_stdout(io.StringIO()):
                if main(shlex.split(line, comments=True)[1:]) not in (0, 1):
                    raise SystemExit(f"this failed: {line}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["MCENGINE_STORE"] = "store.zarr"  # a reader's first run, whatever your own store holds
        for draw in (textbook_against_calibrated, estimators, pages):
            draw()
        for picture in Path().glob("*.png"):  # a palette makes them a third of the size
            small = Image.open(picture).convert("RGB").quantize(256, dither=Image.Dither.NONE)
            small.save(HERE / picture.name, optimize=True)
