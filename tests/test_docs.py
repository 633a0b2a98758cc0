"""The examples in the docs, the configs and the help all run, on a copy of the sample."""

import re
import shlex
import shutil
from pathlib import Path

import polars as pl
import pytest

from tests.support.markets import ROOT, SAMPLE, write
from volcli.index.rules import Rules
from volcli.models.pricing.calibration import calibrate

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

CALIBRATIONS = {}


def calibrate_once(*arguments):
    key = repr(arguments)
    if key not in CALIBRATIONS:
        CALIBRATIONS[key] = calibrate(*arguments)
    return CALIBRATIONS[key]


@pytest.fixture
def checkout(cli):
    """Part of the sample keeps this quick."""
    shutil.copytree(
        SAMPLE,
        "sample_data",
        ignore=shutil.ignore_patterns("2000", "2002", "2003", "ODAX_1999.parquet"),
    )
    shutil.copytree(ROOT / "configs", "configs")

    def run(line):
        command, *arguments = shlex.split(line, comments=True)[1:]
        # The copy lacks whole years, which --strict rightly notices.
        return cli(command, *arguments, code=3 if "configs/volcli.toml" in line else 0)

    return run


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_the_docs(page, checkout):
    text = page.read_text()
    has_examples = "```sh" in text or "```python" in text
    if has_examples:
        checkout("volcli backfill -u ODAX")
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        for line in re.findall(r"^volcli .*", block, re.MULTILINE):
            checkout(line)
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, {})
    assert Path("out/ODAX.parquet").exists() == has_examples


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/**/*.toml")), ids=lambda c: c.name)
def test_each_config_runs_as_its_comment_says(config, checkout, monkeypatch):
    monkeypatch.setattr("volcli.jobs.price.calibrate", calibrate_once)
    (line,) = re.findall(r"^#.*?  (volcli .*)", config.read_text(), re.MULTILINE)
    # A pattern has no data of its own, and the sample's prices fit any product.
    if "FOLDER" in line:
        prices = pl.read_parquet("sample_data/2004/ODAX_2004.parquet").drop("product")
        write("FOLDER/prices.csv", prices.filter(pl.col("date") == pl.col("date").max()))
    is_simulated = line.split()[1] in ("price", "simulate", "optimize")
    assert checkout(line + " --paths 1000" * is_simulated)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_method_page_lists_every_rule_with_its_meaning():
    text = (ROOT / "docs/method.md").read_text().replace("\\|", "|")
    for key, field in Rules.model_fields.items():
        assert re.search(rf"^\| `{key}` \|.*{re.escape(field.description)}", text, re.MULTILINE), (
            key
        )
