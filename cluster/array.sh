#!/bin/sh
# A grid as a SLURM job array of N tasks. The words after N go to `mcengine calibrate`:
#   sbatch --array=1-20 --cpus-per-task=16 cluster/array.sh 20 grid.toml --store tables.zarr
# N is given apart from --array, so that `--array=7,12` runs those two of the same twenty again.
#SBATCH --job-name=mcengine
#SBATCH --output=mcengine-%A-%a.out
#SBATCH --time=01:00:00
#SBATCH --mem=2G
set -eu
shard="${SLURM_ARRAY_TASK_ID:?submit this with sbatch --array=1-N}/${1:?give the number of tasks first}"
shift
exec mcengine calibrate "$@" --shard "$shard" --workers "${SLURM_CPUS_PER_TASK:-1}"
