"""Every command, under its heading in `mcengine --help`. The README's table of questions has the same order."""

from mcengine.commands import flags
from mcengine.commands.command import Command
from mcengine.commands.report_flags import AsdFlag, VerboseFlag
from mcengine.options import checking, explaining, lpf, planning, thresholds

HEADINGS: dict[str, tuple[Command, ...]] = {
    "Check a measurement": (
        Command(
            "spectrum",
            "estimate the PSD, with intervals and a band that hold",
            function="spectrum",
            options=(checking.SpectrumOptions, flags.SpectrumFlags, VerboseFlag),
            text="report.spectrum:spectrum_text",
            figure="report.spectrum:spectrum_figure",
            panel="report.spectrum:spectrum_panel",
            save="report.spectrum:save_spectrum",
            examples=(
                "day.csv --log --asd --plot day.pdf",
                "day.csv --segment 1h --rms 1mHz 10mHz --output day-psd.csv",
                "today.csv --log --overlay yesterday-psd.csv --model lpf --plot both.png",
            ),
        ),
        Command(
            "test",
            "test a series against a model or another series",
            function="test",
            options=(checking.TestOptions, flags.DataFlags, VerboseFlag, AsdFlag),
            text="report.test:verdict_text",
            figure="report.verdict_figure:verdict_figure",
            panel="report.verdict_figure:verdict_panel",
            rejection="rejected",
            examples=(
                "day.csv --model lpf --band 0.1mHz 10mHz --plot day.png",
                "today.csv --against yesterday.csv",
                "day.csv --model lpf --locate --tolerance 5%",
            ),
        ),
        Command(
            "scan",
            "find when the noise of a long series changed",
            function="scan",
            options=(checking.ScanOptions, flags.DataFlags, VerboseFlag, AsdFlag),
            text="report.scan:scan_text",
            figure="report.scan:scan_figure",
            rejection="rejected",
            examples=("run.h5 --stretch 1h --plot run.png", "run.h5 --stretch 4096 --method wavelet --reference 0"),
        ),
        Command(
            "requirement",
            "find whether the noise is below a limiting curve",
            function="requirement",
            options=(checking.RequirementOptions, flags.DataFlags, VerboseFlag, AsdFlag),
            text="report.requirement:requirement_text",
            figure="report.requirement:requirement_figure",
            panel="report.requirement:requirement_panel",
            rejection="violated or undecided",
            examples=(
                "day.csv --model lisa-acceleration --band 0.1mHz 30mHz --plot day.png",
                "run.h5 --model limit.txt --sub-band 1 10 --sub-band 10 100",
            ),
        ),
    ),
    "Explain the noise": (
        Command(
            "coherence",
            "find the channels that couple into the data, and subtract them",
            function="coherence",
            options=(explaining.CoherenceOptions, flags.CoherenceFlags, VerboseFlag, AsdFlag),
            text="report.coherence:coherence_text",
            figure="report.coherence:coherence_figure",
            panel="report.coherence:coherence_panel",
            save="report.spectrum:save_spectrum",
            rejection="coherent",
            examples=(
                "run.csv --column strain --rank --segment 4s",
                "run.csv --column strain --witness magnetometer --witness tilt.csv::x --plot all.png --output left.csv",
                "sensor.mseed --witness reference.mseed --log",
            ),
        ),
        Command(
            "fit",
            "estimate a model's parameters, with calibrated intervals",
            function="fit",
            options=(explaining.FitOptions, flags.DataFlags, VerboseFlag, AsdFlag),
            text="report.fit:fit_text",
            figure="report.fit:fit_figure",
            examples=(
                "day.csv --model lpf --band 1e-4 1e-2",
                "day.csv --model lpf --free theta readout",
                "clock.txt --model 'white + flicker=powerlaw:-1 + walk=powerlaw:-2' --plot fit.png",
            ),
        ),
    ),
    "Plan a measurement": (
        Command(
            "simulate",
            "write Gaussian noise with a given spectrum",
            function="commands.series:simulate",
            options=(planning.SimulateOptions, flags.SimulateFlags),
            text="report.series:simulation_text",
            save="report.series:save_simulation",
            examples=("--model lpf --output day.csv", "--chain chain.toml --output channels.csv"),
        ),
        Command(
            "sensitivity",
            "find what excess can be seen, and how long it takes",
            function="sensitivity",
            options=(planning.SensitivityOptions,),
            text="report.sensitivity:sensitivity_text",
            examples=("--power 0.9", "--excess 1.05", "--excess-band 1e-3 2e-3"),
        ),
        Command(
            "estimators",
            "compare the bias, spread, coverage and cost of estimators or set-ups",
            function="estimators",
            options=(planning.EstimatorsOptions,),
            text="report.estimators:comparison_text",
            figure="report.estimators:comparison_figure",
            examples=("--model lpf --realizations 5000", "--setups grid.toml --model lpf --plot setups.png"),
        ),
    ),
    "Make thresholds for other programs": (
        Command(
            "calibrate",
            "make the thresholds of a set-up or a grid, and store them",
            function="commands.thresholds:calibrate",
            options=(thresholds.GridOptions, flags.CalibrateFlags),
            text="commands.thresholds:calibrate_text",
            examples=(
                "--model lpf",
                "--fs 4096 --samples 131072 --segment 16384 --band 70 300 --window hann",
                "--for scan --fs 16 --samples 1d --stretch 1h",
                "grid.toml --dry-run",
                "grid.toml --shard 3/20 --store tables.zarr",
            ),
        ),
        Command(
            "lookup",
            "read stored thresholds, or compute exact IR bounds",
            function="commands.thresholds:lookup",
            options=(thresholds.QueryOptions, thresholds.ExactOptions, flags.LookupFlags),
            text="commands.thresholds:lookup_text",
            examples=("--model lpf --alpha 0.05 --json", "--model lpf --ks 0.12 --ir 380", "--exact --alpha 1e-6"),
        ),
        Command(
            "tables",
            "list, export, merge, verify or publish a store",
            function="commands.tables:tables",
            options=(thresholds.TablesOptions, flags.TablesFlags),
            text="commands.tables:action_text",
            examples=("", "export --format latex --alpha 0.05", "merge other.zarr", "verify", "publish tables.zip"),
        ),
    ),
    "Work on LISA Pathfinder": (
        Command(
            "project",
            "turn LISA Pathfinder's channels into an acceleration",
            function="commands.series:project",
            options=(lpf.ProjectOptions, flags.ProjectFlags),
            text="report.series:projection_text",
            examples=("channels.csv --chain chain.toml --output g.csv --model-output g-psd.txt",),
        ),
        Command(
            "reproduce",
            "recompute the paper's tables and figures, as one HTML report",
            function="reproduce",
            options=(lpf.ReproduceOptions,),
            text="report.reproduce:reproduction_text",
            examples=("--output report.html",),
        ),
    ),
}

COMMANDS = {command.name: command for commands in HEADINGS.values() for command in commands}
