"""The underlying's daily prices, for the report and for realised volatility."""

from dataclasses import dataclass

import polars as pl

from volcli.engine.discovery import find_files, is_foreign, products_named
from volcli.errors import VolcliError, abridged, counted
from volcli.inputs.parse.paths import script_month
from volcli.inputs.read.histories import BAR, read_prices
from volcli.inputs.reading import Findings
from volcli.inputs.recognise.catalog import Catalog
from volcli.inputs.recognise.source import Source
from volcli.inputs.tables.files import InputFile
from volcli.settings.request import Request


@dataclass
class Underlying:
    bars: pl.DataFrame
    """`date`, `open`, `high`, `low` and `close`, oldest first."""
    sources: list[Source]
    chosen_found: set[str]


def _sources(request: Request, catalog: Catalog) -> list[Source]:
    """The tables under `--prices`, or else the product's under `--data`."""
    option, given = (
        ("--prices", request.options.prices)
        if request.options.prices
        else ("--data", request.options.data)
    )
    found = [
        each
        for each in find_files(given, option)
        if not isinstance(each, InputFile)
        or each.named
        or not (script_month(each.path.as_posix()) or is_foreign(each.label, request))
    ]
    catalog.add(found, "underlying prices" if request.options.prices else None)
    named = [s for s in catalog.of_kind("published index") if s.file is None or s.file.named]
    sources = catalog.of_kind("underlying prices") + (named if request.options.prices else [])
    if not sources:
        raise VolcliError(
            f"{option} holds no table of {request.name}'s underlying, with a date and a close. "
            "Name one with --prices FILE."
        )
    own = [s for s in sources if products_named(s.label.partition("/")[2], [request.product])]
    return own or sources


def _without_bad_bars(bars: pl.DataFrame, name: str, findings: Findings) -> pl.DataFrame:
    """A bad close takes its day along; a bad range, only itself."""
    high = pl.col("high")
    low = pl.col("low")
    ranges = pl.col("open", "high", "low")
    bad_range = (pl.any_horizontal(ranges <= 0) | (high < low)).fill_null(False)
    ends = pl.col("open", "close")
    faults = (
        (pl.col("close") <= 0, "a close of zero or less, and were left out"),
        (bad_range, "a price of zero or a high below the low, and only their close is used"),
        (
            ~bad_range
            & (pl.col("close") > 0)
            & pl.any_horizontal(ends > high * 1.0001, ends < low * 0.9999),
            "an open or a close outside their range",
        ),
    )
    for fault, what in faults:
        if (days := bars.filter(fault)["date"]).len():
            listed = abridged(days.to_list(), 5)
            findings.warnings.append(f"{name}: {counted(days.len(), 'bar')} ({listed}) had {what}.")
    return bars.filter(pl.col("close") > 0).with_columns(pl.when(~bad_range).then(ranges))


def read_underlying(request: Request, findings: Findings) -> Underlying:
    catalog = Catalog(request.reader)
    sources = _sources(request, catalog)
    tables = [pl.DataFrame(schema={"date": pl.Date, **dict.fromkeys(BAR, pl.Float64)})]
    for source in sources:
        source.kind = "underlying prices"
        table = pl.concat(
            [tables[0], read_prices(source, request.reader, findings, request.product.symbols)],
            how="diagonal",
        )
        tables.append(_without_bad_bars(table, source.table.name, findings))
    bars = pl.concat(tables).sort("date", maintain_order=True)
    disputed = bars.filter(
        pl.col("date").is_duplicated() & (pl.col("close").n_unique().over("date") > 1)
    )
    if disputed.height:
        names = ", ".join(source.table.name for source in sources[:8])
        raise VolcliError(
            f"{names} give different closes for {disputed['date'][0]}. Name one with --prices FILE."
        )
    return Underlying(
        bars.unique("date", keep="last", maintain_order=True), sources, catalog.chosen_found
    )
