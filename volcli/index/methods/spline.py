"""Convex cubics through prices, integrated exactly. Ting (2018), "Fully Model-Free and Exact"."""

import polars as pl

from volcli.index.methods.convexity import remove_arbitrage
from volcli.index.methods.interface import Method, Prepared
from volcli.index.methods.puts import as_puts, call_share
from volcli.index.official import apply_cutoff
from volcli.index.rules import Rules
from volcli.market.expressions import following, of_term, preceding, with_totals

term, strike, put, forward = (pl.col(name) for name in ("term", "strike", "put", "forward"))


class Spline(Method):
    contribution = "2/T ∫ R M(K)/K² dK up to the next strike"

    def contributions(self, prepared: Prepared, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
        options = _narrow_quotes(prepared.options, prepared.strikes, prepared.terms)
        return _integrate(prepared.terms, apply_cutoff(options, rules), rules)


def _narrow_quotes(
    options: pl.DataFrame, strikes: pl.DataFrame, terms: pl.DataFrame
) -> pl.DataFrame:
    """Take each price from the middle of the range that its own quote and its twin's both allow.

    In a liquid market that is its own mid. In a wide one, parity rules out much of the spread.
    """
    if "put_low" not in strikes:
        return options
    gap = (of_term(terms, "forward") - strike) / of_term(terms, "growth")
    low = pl.max_horizontal("put_low", pl.col("call_low") - gap)
    high = pl.min_horizontal("put_high", pl.col("call_high") - gap)
    both = (pl.col("put_high") > 0) & (pl.col("call_high") > 0) & (low <= high)
    middle = (low + high) / 2 + call_share(terms) * gap
    joined = strikes.select(price=pl.when(both).then(middle))["price"]
    return options.with_columns(
        price=pl.when(pl.col("price").is_not_null()).then(pl.coalesce(joined, "price"))
    )


def _integral(start: pl.Expr, length: pl.Expr, *coefficients: pl.Expr) -> pl.Expr:
    """∫ Σ c_n uⁿ / (K + u)² du over [0, `length`], which may be negative.

    This is Ting's equation 10 about K, where it keeps its digits.
    """
    z = length / start
    log = z.log1p()
    ratio = z / (1 + z)
    moments = (
        ratio / start,
        log - ratio,
        start * (z - 2 * log + ratio),
        start**2 * (z * z / 2 - 2 * z + 3 * log - ratio),
    )
    return pl.sum_horizontal(c * m for c, m in zip(coefficients, moments, strict=False))


def _pieces(curve: pl.DataFrame) -> pl.DataFrame:
    """Add the `area` ∫ p(K)/K² dK from each strike to the next.

    A knot's slope divides the turn between its two chords as the density on either side does;
    the cube root makes that right for a density that grows exponentially, as in the tails. With
    a chord's slope above the left knot's by a and below the right knot's by b, one cubic is convex
    if neither is over twice the other. Otherwise the curve follows the nearer tangent and bends
    in a shorter cubic.
    """
    width, chord, slope, mass = (pl.col(name) for name in ("width", "chord", "slope", "mass"))
    turn = chord - preceding(chord)
    left, right = (
        preceding(width) * preceding(mass).fill_null(mass),
        width * following(mass).fill_null(mass),
    )
    inner = preceding(chord) + turn * left / (left + right)
    first = (2 * chord - following(slope)).clip(0)
    last = (2 * preceding(chord) - preceding(slope)).clip(None, 1)
    a, b = pl.col("a"), pl.col("b")
    curve = (
        curve.with_columns(width=following(strike) - strike)
        .with_columns(chord=(following(put) - put) / width)
        .with_columns(mass=(turn / (width + preceding(width))).clip(1e-15).cbrt())
        .with_columns(slope=inner)
        .with_columns(slope=pl.coalesce(slope, first, last))
        .with_columns(a=(chord - slope).clip(1e-13), b=(following(slope) - chord).clip(1e-13))
    )
    whole = _integral(strike, width, put, chord - a, (2 * a - b) / width, (b - a) / width**2)
    bent = 3 * pl.min_horizontal(a, b) / (a + b) * width
    zero = pl.lit(0.0)
    cubic = pl.when(bent > 1e-4 * width).then((a + b) / (3 * bent**2)).otherwise(0)
    late = _integral(strike, width, put, chord - a) + _integral(
        strike + width - bent, bent, zero, zero, zero, cubic
    )
    early = _integral(strike, width, put - b * width, chord + b) - _integral(
        strike + bent, -bent, zero, zero, zero, -cubic
    )
    return curve.with_columns(
        area=pl.when(b > 2 * a).then(late).when(a > 2 * b).then(early).otherwise(whole)
    )


def _integrate(
    terms: pl.DataFrame, strip: pl.DataFrame, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Integrate the cubics to each term's variance.

        σ² = 2/T ∫ (p(K) − max(K − F, 0)) / K² dK over the listed strikes, for undiscounted puts p.

    Ting (2018), equation 11. Moves that rounding to the tick explains are not flagged.
    """
    curve = as_puts(strip, terms).filter(pl.len().over(term) > 2)
    mended = remove_arbitrage(
        *(curve[name].to_numpy() for name in ("term", "strike", "forward", "put"))
    )
    curve = _pieces(
        curve.with_columns(move=(pl.Series(mended) - put) / of_term(terms, "growth"), put=mended)
    )
    start = pl.max_horizontal(strike, forward)
    intrinsic = _integral(
        start, (strike + pl.col("width") - start).clip(0), start - forward, pl.lit(1.0)
    )
    area = pl.when(pl.col("width").is_not_null()).then(pl.col("area") - intrinsic).otherwise(0)
    # The mean at K0 may lie between two ticks.
    ticks = pl.col("price") * 2 / rules.tick if rules.tick else pl.lit(0.5)
    curve = curve.with_columns(on_tick=(ticks - ticks.round()).abs() < 1e-6)
    terms = with_totals(
        terms, curve, move=pl.col("move").abs().max(), on_tick=pl.col("on_tick").all()
    )
    explained = pl.when("on_tick").then(rules.tick).otherwise(1e-8 * forward)
    return terms.with_columns(adjustment=0.0, repaired=pl.col("move") > explained), curve.select(
        term,
        strike,
        price=pl.col("price") + pl.col("move"),
        interval="width",
        contribution=2 * area / of_term(terms, "years"),
    )
