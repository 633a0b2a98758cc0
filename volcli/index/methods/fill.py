"""Missing strikes priced from the smile, as Weizmann (2007), chapter 8, proposes."""

from dataclasses import replace

import polars as pl

from volcli.index.methods.interface import Prepared
from volcli.index.official import OfficialSum
from volcli.index.rules import Rules
from volcli.market.expressions import EPSILON, following, of_term, preceding, with_totals
from volcli.models.implied import smile_points
from volcli.models.smile.anchors import PAPER_ANCHORS
from volcli.models.smile.fit import fit_smiles

# How far the wings are continued: in reference deviations, and in strikes.
_REACH = 8
_MOST_STEPS = 400

term, strike, price, step = (pl.col(name) for name in ("term", "strike", "price", "step"))


class FilledSum(OfficialSum):
    def contributions(self, prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
        options, terms = _fill_strikes(prepared.options, prepared.strikes, prepared.terms, rules)
        return super().contributions(replace(prepared, terms=terms, options=options), rules)

    def strike_uses(self) -> list[tuple[str, pl.Expr]]:
        return [("filled", pl.col("used") & pl.col("price").is_null())]


def _missing(options: pl.DataFrame, terms: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The strikes that are listed with no price, that a gap skips, or that lie beyond the ends.

    A gap is wider than the spacing on both sides of it. `outward` is the direction of a wing.
    """
    width = pl.col("width")
    forward = of_term(terms, "forward")
    reach = (_REACH * of_term(terms, "reference")).exp()
    listed = options.select(term, strike, price, width=following(strike) - strike)
    goes_on = price.is_null() | (price > max(rules.cutoff, rules.tick))
    spacing = pl.max_horizontal(preceding(width), following(width))
    runs = {
        0: (spacing, (width / spacing).round() - 1, width.is_not_null()),
        -1: (-width, (strike - forward / reach) / width, preceding(strike).is_null() & goes_on),
        1: (
            preceding(width),
            (forward * reach - strike) / preceding(width),
            width.is_null() & goes_on,
        ),
    }
    frames = [listed.filter(price.is_null()).select(term, strike, price, outward=0)]
    for outward, (size, count, applies) in runs.items():
        starts = listed.with_columns(step=size, count=count.clip(0, _MOST_STEPS), applies=applies)
        starts = starts.filter("applies", pl.col("count") >= 1)
        steps = starts.with_columns(
            number=pl.int_ranges(1, pl.col("count").cast(pl.Int64) + 1)
        ).explode("number")
        frames.append(
            steps.select(
                term, strike + step * pl.col("number"), price, outward=outward, origin=strike
            )
        )
    return pl.concat(frames, how="diagonal")


def _fill_strikes(
    options: pl.DataFrame, strikes: pl.DataFrame, terms: pl.DataFrame, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`options` with the missing ones, and `terms` with whether they were `filled`.

    A wing ends where its prices fall below the cut-off, or stop falling as arbitrage demands.
    """
    targets = PAPER_ANCHORS[rules.fill.replace("-", "_")]
    fit = fit_smiles(smile_points(strikes, terms, rules.cutoff, rules.tick), len(targets), targets)
    converged = fit.terms.filter(diverged=False)
    known = terms.join(
        converged["term", "smile", "reference"], on="term", how="left", maintain_order="left"
    )
    rows = _missing(options.filter(of_term(known, "smile").is_not_null()), known, rules)
    rows = rows.with_columns(
        of_term(known, name).alias(name) for name in ("smile", "forward", "growth", "k0")
    )
    value = fit.smiles.time_values(
        rows["smile"].to_numpy(), (rows["strike"] / rows["forward"]).to_numpy()
    )
    forward = pl.col("forward")
    outward = pl.col("outward")
    intrinsic = ((strike - forward) * (pl.col("k0") - strike).sign()).clip(0)
    rows = rows.with_columns(
        end_price=price, price=(pl.Series(value) * forward + intrinsic) / pl.col("growth")
    )
    # Outward, a call falls, and a put falls faster than its strike.
    scaled, at_end = (
        each / pl.when(outward < 0).then(place).otherwise(1)
        for each, place in ((price, strike), (pl.col("end_price"), pl.col("origin")))
    )
    falls = (scaled < scaled.shift().over(term, outward).fill_null(at_end)).fill_null(True)
    is_kept = price >= max(rules.cutoff, rules.tick) - EPSILON
    rows = rows.with_columns(goes_on=is_kept & falls).filter(
        pl.when(outward == 0)
        .then(is_kept)
        .otherwise(pl.col("goes_on").cum_min().over(term, outward))
    )
    new = rows.select(
        term, strike, price, at_k0=False, placeholder=False, unbid=False, too_far=False
    )
    others = options.join(new, on=["term", "strike"], how="anti")
    terms = with_totals(terms.drop("filled"), new.sort("term"), filled=pl.len() > 0)
    return pl.concat([others, new]).sort("term", "strike"), terms.with_columns(
        pl.col("filled").fill_null(False)
    )
