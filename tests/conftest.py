import gc
import os
import socket
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from volcli.cli.app import build_app

# Each core already runs a test, and on frames this small the libraries' own threads only cost time.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ |= {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

# As in the command itself: Polars' expressions are many objects and little garbage.
gc.set_threshold(200_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REAL_DATA = os.environ.get("VOLCLI_REAL_DATA") and Path(os.environ["VOLCLI_REAL_DATA"]).resolve()


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="ignore the mark in_turn")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--all-cases"):
        return
    seen = Counter()
    kept, left = [], []
    for item in items:
        mark = item.get_closest_marker("in_turn")
        (left if mark and seen[item.function] % mark.args[0] else kept).append(item)
        seen[item.function] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("work"))
    # volcli sizes its own thread pool by this, and that must stay under test.
    monkeypatch.setattr("polars.thread_pool_size", lambda: 2)
    for name in [name for name in os.environ if name.startswith("VOLCLI_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def real():
    if not REAL_DATA:
        pytest.skip("VOLCLI_REAL_DATA is not set")
    return REAL_DATA


@pytest.fixture
def cli():
    """Run a command line in this process. A traceback fails the test."""

    def run(line, *more, code=0):
        arguments = [*line.split(), *map(str, more)]
        result = CliRunner().invoke(build_app(arguments[0]), arguments, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
