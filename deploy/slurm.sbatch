#!/usr/bin/env bash
# The run itself needs one core; it submits its workers as further jobs.
# If it reaches its time limit, submit it again: it takes up where it stopped.
#SBATCH --job-name=wpfsweep
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=08:00:00
set -euo pipefail

exec wpfsweep run sweep.toml --out sweep.zarr --direct
