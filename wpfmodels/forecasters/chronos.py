"""Amazon's pretrained Chronos models, through their makers' package."""

import hashlib
import importlib.util
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from wpfmodels.arrays import Floats
from wpfmodels.forecasters.base import Forecaster, History
from wpfmodels.forecasters.output import between_levels
from wpfmodels.series import Series

NOT_INSTALLED = (
    'a pretrained model needs the extra "pretrained"; install it with '
    '`pip install "wpfsweep[pretrained]"`, or from a clone with `pip install ".[pretrained]"`.'
)
BATCH = 100  # series, as in the makers' own benchmarks
PATCH = 16  # periods that the model reads as one token
TOKEN_SECONDS = 2.4e-3  # for Chronos-2 on one core


def is_installed() -> bool:
    """Return whether the extra is installed, without importing torch."""
    return all(importlib.util.find_spec(name) for name in ("chronos", "torch"))


@cache
def _folder(checkpoint: str) -> Path:
    """Return the folder that holds a model. One from the hub is downloaded on first use."""
    if os.path.isdir(folder := os.path.expanduser(checkpoint)):
        return Path(folder)
    from huggingface_hub import snapshot_download
    from huggingface_hub.utils import disable_progress_bars

    disable_progress_bars()
    try:
        return Path(snapshot_download(checkpoint, allow_patterns=["*.json", "*.safetensors"]))
    except Exception as error:  # the hub's client has many of its own
        raise ValueError(
            f"checkpoint {checkpoint!r} is no folder, and the hub does not give it "
            f"({type(error).__name__}); correct it, or download the model and name its folder."
        ) from None


@cache
def _file_digest(path: Path, size: int, modified: int) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


@cache
def _pipeline(folder: Path, digest: str) -> Any:
    """Load a model once in each process. It gets one thread, as each worker has one core."""
    import torch
    from chronos import BaseChronosPipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    torch.set_num_threads(1)
    device = "cuda" if torch.cuda.is_available() else "cpu"
    return BaseChronosPipeline.from_pretrained(str(folder), device_map=device)


class Chronos(Forecaster):
    """Chronos-2 or Chronos-Bolt. Only the first reads covariates and other series.

    Attributes:
        checkpoint: A model's name on the Hugging Face hub, or a folder that holds one.
        context: The most periods that it reads. Its time is about in proportion.
        cross_learning: Each series is forecast together with its neighbours by name.
    """

    checkpoint: str = "amazon/chronos-2"
    context: int = Field(2048, ge=PATCH, le=8192)
    cross_learning: bool = True

    def series_together(self) -> int:
        return BATCH if self.cross_learning else 1

    def version(self) -> str:
        folder = _folder(self.checkpoint)
        files = sorted([*folder.glob("*.safetensors"), *folder.glob("config.json")])
        if len(files) < 2:
            raise ValueError(f"{folder} lacks config.json or the weights; name a model's folder.")
        parts = (_file_digest(f, f.stat().st_size, f.stat().st_mtime_ns) for f in files)
        return hashlib.sha256(b"".join(parts)).hexdigest()

    def check(self, series: Series, pooled: bool) -> None:
        super().check(series, pooled)
        if not is_installed():
            raise ValueError(NOT_INSTALLED)
        self.version()

    def seconds(self, periods: int, width: int, pooled: bool) -> float:
        return TOKEN_SECONDS * width * (min(periods, self.context) / PATCH + 3)

    def _input(self, history: History) -> dict[str, Any]:
        """Return a history as Chronos-2 takes it."""
        count = len(history.values)
        first = max(count - self.context, 0)
        columns = {
            name: values.astype(str if name in history.categorical else np.float32)
            for name, values in history.covariates.items()
        }
        return {
            "target": np.where(history.observed, history.values, np.nan)[first:].astype(np.float32),
            "past_covariates": {name: values[first:count] for name, values in columns.items()},
            "future_covariates": {name: values[count:] for name, values in columns.items()},
        }

    def quantiles_together(self, histories: list[History], steps: int, levels: Floats) -> Floats:
        import torch
        from chronos import Chronos2Pipeline

        pipeline = _pipeline(_folder(self.checkpoint), self.version())
        inputs: list[Any] = [self._input(history) for history in histories]
        own_levels = list(pipeline.quantiles)
        if isinstance(pipeline, Chronos2Pipeline):
            size = len(inputs) * (1 + len(histories[0].covariates))  # so that they are one batch
            parts = pipeline.predict_quantiles(
                inputs, steps, own_levels, batch_size=size, cross_learning=len(inputs) > 1
            )[0]
            quantiles = torch.cat(parts)
        else:
            targets = [torch.from_numpy(part["target"]) for part in inputs]
            quantiles = pipeline.predict_quantiles(targets, steps, own_levels)[0]
        ordered = np.sort(quantiles.cpu().numpy().astype(float), axis=-1)
        return between_levels(ordered, np.array(own_levels), levels)
