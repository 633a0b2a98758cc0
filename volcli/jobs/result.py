"""What every job returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl


@dataclass
class Result:
    """A job's frames and its account of the run. Each frame is also an attribute: `.series`."""

    frames: dict[str, pl.DataFrame]
    summary: dict[str, Any]
    """The figures that `--json` prints."""
    synthetic: bool = False
    warnings: list[str] = field(default_factory=list)
    failed_checks: list[str] = field(default_factory=list)
    """The checks that were asked for and failed; the command exits 3 on these."""
    files: list[Path] = field(default_factory=list)

    def __getattr__(self, name: str) -> pl.DataFrame:
        frames: dict[str, pl.DataFrame] = self.__dict__.get("frames", {})
        if name not in frames:
            raise AttributeError(f"This result has no {name!r}. Its frames: {', '.join(frames)}.")
        return frames[name]
