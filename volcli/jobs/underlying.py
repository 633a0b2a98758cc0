"""The underlying's daily prices, for the report and for realised volatility."""

from dataclasses import dataclass

import polars as pl

from volcli.errors import VolcliError
from volcli.inputs.catalog import Catalog
from volcli.inputs.histories import read_prices
from volcli.inputs.reading import Findings
from volcli.inputs.source import Source
from volcli.jobs.market import find_inputs
from volcli.jobs.request import Request


@dataclass
class Underlying:
    bars: pl.DataFrame
    sources: list[Source]


def read_underlying(request: Request, findings: Findings) -> Underlying:
    catalog = Catalog(request.reader)
    catalog.add(find_inputs(request.options.prices, "--prices"), "underlying prices")
    sources = catalog.of_kind("underlying prices", "published index")
    if not sources:
        raise VolcliError("--prices holds no table of dates and prices. Name such a file.")
    tables = [read_prices(s, request.reader, findings, request.product.symbols) for s in sources]
    bars = pl.concat(tables, how="diagonal").unique("date", keep="last").sort("date")
    return Underlying(bars, sources)
