"""What a cube's root records about how the cube was made."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from tasks.learn.attach import learnt_bases
from tasks.prepare.dataset import Dataset
from tasks.prepare.stage import Prepared
from wpfmodels.bases.stored import ForecasterBase

# An upgrade of one of these may change a result. Zarr's version is recorded too.
PACKAGES = (
    "wpfsweep",
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "highspy",
    "arch",
    "scikit-learn",
    "holidays",
    "hmmlearn",
    "cvxpy",
    "clarabel",
)


@cache
def package_version(name: str) -> str:
    """Return the installed version of a package, or "unknown"."""
    try:
        return version(name)
    except PackageNotFoundError:
        return "unknown"


def upgrade_notes(recorded: dict[str, str]) -> list[str]:
    """Return a note if a package has changed since the run that `recorded` these versions."""
    changes = [
        f"{name} {recorded[name]} to {installed}"
        for name in PACKAGES
        if name in recorded and recorded[name] != (installed := package_version(name))
    ]
    if not changes:
        return []
    return [
        f"Packages have changed since the cube's last run: {', '.join(changes)}. Stored cells are "
        "kept, though new ones may differ from them; --start-over computes all alike."
    ]


def forecaster_versions(prepared: Prepared) -> dict[str, list[str]]:
    """Return the digests of the pretrained weights that each method uses, if it uses any."""
    versions = {}
    for name, models in prepared.models.items():
        bases = (base for base in learnt_bases(models) if isinstance(base, ForecasterBase))
        if digests := sorted({base.forecaster.version() for base in bases} - {""}):
            versions[name] = digests
    return versions


def provenance(prepared: Prepared, stored: Dataset) -> dict[str, Any]:
    """Return the root's attributes: the sweep, notes on its data, seeds and package versions.

    They hold no clock time and no machine name, so that equal runs give equal cubes.
    """
    sweep, dataset = prepared.sweep, prepared.dataset
    return {
        "sweep": sweep.record(),
        "fingerprint": stored.fingerprint,
        "columns": dataset.columns,
        "dated": dataset.periods.dtype.kind == "M",
        "retired_series": sorted(set(stored.names.tolist()) - set(dataset.names.tolist())),
        "input": {
            "counts": dict(dataset.ledger.counts),
            "notes": dataset.ledger.notes,
            "assumptions": dataset.ledger.assumptions,
            "warnings": dataset.ledger.warnings,
            "left_out": dataset.ledger.left_out,
            "wild": dataset.ledger.wild,
            "shut": dataset.ledger.shut,
            "unfinished": dataset.ledger.unfinished,
        },
        **({"weights": weights} if (weights := forecaster_versions(prepared)) else {}),
        "seeds": {"bootstrap": sweep.backtest.seed, "generator": getattr(sweep.data, "seed", None)},
        "versions": {name: package_version(name) for name in (*PACKAGES, "zarr")},
    }
