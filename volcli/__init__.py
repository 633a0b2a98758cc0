"""Volatility index histories from option settlement files.

The names in `__all__` are the public library. Everything else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from volcli.errors import VolcliError
from volcli.version import __version__

if TYPE_CHECKING:
    from volcli.jobs.backfill import backfill
    from volcli.jobs.inspect import inspect
    from volcli.jobs.result import Result
    from volcli.jobs.sample import sample
    from volcli.jobs.update import update

__all__ = ["Result", "VolcliError", "__version__", "backfill", "inspect", "sample", "update"]


def __getattr__(name: str) -> Any:
    # Jobs load on first use, so that `volcli --help` need not wait for Polars.
    if name in __all__:
        return getattr(import_module(f"volcli.jobs.{name.lower()}"), name)
    raise AttributeError(f"module 'volcli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
