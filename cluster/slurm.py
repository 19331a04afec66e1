"""Run a grid on SLURM: python cluster/slurm.py GRID.toml --store tables.zarr --jobs 20 --queue short"""

import argparse
import sys

import mcengine


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid")
    parser.add_argument("--store", required=True)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cores", type=int, default=1, help="for each job")
    parser.add_argument("--memory", default="2GB", help="for each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--host", default="127.0.0.1", help="this machine's address as the nodes see it")
    parser.add_argument("--wait", type=float, default=3600, help="seconds to wait for the first job")
    parser.add_argument(
        "--certificates", required=True, help="a folder from make-certificates.sh, with 'cluster' in it"
    )
    flags = parser.parse_args()

    # Imported here because it installs a signal handler.
    from dask_jobqueue import SLURMCluster
    from distributed import Client, Security

    files = {
        f"tls_{role}_{part}": f"{flags.certificates}/cluster.{ending}"
        for role in ("client", "scheduler", "worker")
        for part, ending in (("cert", "pem"), ("key", "key"))
    }
    security = Security(tls_ca_file=f"{flags.certificates}/ca.pem", require_encryption=True, **files)
    local = ["--host", flags.host] if flags.host == "127.0.0.1" else []
    try:
        mcengine.calibrate_grid(flags.grid, store=flags.store, dry_run=True)  # a mistake shows before any job is queued
        with (
            SLURMCluster(
                n_workers=flags.jobs,
                queue=flags.queue,
                cores=flags.cores,
                processes=1,  # the kernels release the GIL, so threads do
                memory=flags.memory,
                walltime=flags.walltime,
                security=security,
                protocol="tls://",
                scheduler_options={"host": flags.host, "dashboard_address": "127.0.0.1:0"},
                worker_extra_args=[*local, "--dashboard-address", "127.0.0.1:0"],
            ) as cluster,
            Client(cluster, security=security) as client,
        ):
            grid = mcengine.calibrate_grid(flags.grid, store=flags.store, client=client, wait=flags.wait)
    except mcengine.McengineError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    print(f"{len(grid.tables)} tables are in {flags.store}")


if __name__ == "__main__":
    main()
