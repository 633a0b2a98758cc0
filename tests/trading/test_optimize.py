import json
from datetime import date
from itertools import product

import numpy as np
import polars as pl
import pytest

import volcli
from tests.support.markets import EXPIRIES, SAMPLE, chain, weekdays, write
from volcli import VolcliError
from volcli.trading.scenarios import Moments, Portfolio, moments

optimizer = pytest.importorskip("volcli.trading.optimizer")

FEW_SETS = {"correlation": 0, "speed": 5, "vol_of_vol": [0, 30], "jump_intensity": [0, 0.3]}


def frontier(case="worst", **values):
    study = {"markets": dict.fromkeys("abc", FEW_SETS), "paths": 5000, "points": 5} | values
    return volcli.optimize(study).optimize.filter(case=case)


def market_share(rows, name):
    return rows.select(pl.sum_horizontal(f"^weight_{name}_.*$")).to_series().to_numpy()


@pytest.mark.parametrize("correlation", [None, [[1, 0.7], [0.7, 1]]])
def test_the_optimum_matches_a_brute_force_search(correlation):
    markets = {"a": FEW_SETS, "b": FEW_SETS | {"realized": 13, "jump_size": -30}}
    groups = moments(
        Portfolio(
            markets=markets, paths=5000, index_correlation=correlation, jump_correlation=correlation
        )
    )
    means = np.concatenate([group.means for group in groups])
    covariance = np.zeros((8, 2, 8, 2))
    for start, group in zip((0, 4), groups, strict=False):
        own = slice(start, start + len(group.means))
        covariance[own, :, own] = group.covariance
    grid = np.array([(*w, 50 - sum(w)) for w in product(range(51), repeat=3) if sum(w) <= 50]) / 50
    pairs = [[a, b] for a in range(4) for b in range(4, 8)]
    returns = np.min([grid @ means[pair].ravel() for pair in pairs], axis=0)
    risks = (
        np.max(
            [((grid @ covariance[pair][:, :, pair].reshape(4, 4)) * grid).sum(1) for pair in pairs],
            axis=0,
        )
        ** 0.5
    )
    solver = optimizer.Optimizer(groups)
    assert solver.highest_return() == pytest.approx(returns.max(), abs=1e-3)
    for required, weights in solver.frontier(4)[:-1]:
        best, (expected, risk) = risks[returns >= required].min(), solver.assess(weights)
        assert expected >= required - 1e-4
        assert best * 0.99 <= risk <= best + 1e-4


def test_identical_markets_share_equally_and_no_frontier_falls():
    rows = volcli.optimize(paths=3000).optimize
    for own in rows.partition_by("case"):
        assert own["risk"].diff().min() > -1e-6
        assert own.select(
            pl.sum_horizontal("cash", "^weight_.*$")
        ).to_series().to_numpy() == pytest.approx(1)
        assert market_share(own, "1") == pytest.approx(market_share(own, "3"), abs=1e-3)
    worst, average, cash = (rows.filter(case=case) for case in ("worst", "average", "cash"))
    assert worst["weight_1_variance_swap"][[0, -1]].to_list() == pytest.approx([0, 1 / 3], abs=1e-3)
    assert average["required_return"][-1] > worst["required_return"][-1]
    assert cash["required_return", "risk", "cash"].row(0) == pytest.approx((0.2, 0, 1), abs=1e-3)
    assert np.diff(cash["cash"][:6], 2) == pytest.approx(0, abs=1e-3)


def test_the_market_that_is_not_correlated_gets_more():
    """With two markets as one, the variance is least at a half in the third."""
    same = [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    rows = frontier(index_correlation=same, jump_correlation=same, paths=20_000)
    assert market_share(rows, "c") == pytest.approx(0.5, abs=0.06)


def test_a_return_out_of_reach_names_the_highest():
    highest = frontier()["required_return"][-1]
    with pytest.raises(VolcliError, match=f"highest is {highest // 1e-4 * 1e-4:.4f}"):
        frontier(required_return=50)
    assert highest - 0.1 in frontier(required_return=highest - 0.1)["required_return"]


def test_markets_from_stored_series(cli):
    """The oracle of the skew is the Heston model behind the sample. The strike is rounded."""
    cli("backfill -u ODAX 1999 --data", SAMPLE)
    cli("backfill -u ODAX 2002 --name later --data", SAMPLE)
    markets = json.loads(cli("optimize --from ODAX later --paths 500 --json").stdout)["markets"]
    assert list(markets) == ["ODAX", "later"]
    last = pl.read_parquet("out/later.parquet")["main"][-1]
    assert markets["later"]["variance_strike"] == pytest.approx(last, abs=0.005)
    # Heston's skew at the money is |ρ| ξ / 4σ for short expiries: 0.19 at 45 points. Mean
    # reversion takes κ T / 2 of it, or 8%, and its smile is not the line that the estimate assumes.
    assert markets["later"]["skew"] == pytest.approx(0.7 * 0.5 / (4 * last / 100), rel=0.1)
    assert markets["later"]["realized"][0] < markets["later"]["implied"] < last
    own = write("a.toml", "[markets.LATER]\nskew = 0.5")
    stated = json.loads(cli("optimize --from ODAX later --paths 500 --json", own).stdout)["markets"]
    assert (list(stated), stated["later"]["skew"]) == (["later", "ODAX"], 0.5)
    assert "markets.LATER is none" in cli("optimize --from ODAX --paths 500", own, code=2).stderr
    cli("backfill -u ODAX 1999-01 --name short --data", SAMPLE)
    assert "20 are needed" in cli("optimize --from short", code=1).stderr


@pytest.mark.parametrize(("skew", "above_a_strike"), [(0.3, 0), (0, 10)])
def test_a_stored_market_gives_back_the_level_and_skew_of_its_prices(cli, skew, above_a_strike):
    """The oracle is a market priced at 20 − b (K/F − 1) × 100 points: de Kreuk (2005), 4.20.

    The last day is 30 days from an expiry, so the level is exact but for its two decimals.
    Strikes 20 apart add ΔK² / (6 F² T) to the variance. That passes for a skew of 0.05 in a flat
    market, and adds 0.003 to one of 0.3, as do the terms that equation 4.21 leaves out.
    """
    prices = pl.concat(
        chain(
            [day],
            [*EXPIRIES, date(2012, 5, 18)],
            range(3800, 8800, 20),
            lambda k, _: max(0.2 - skew * np.expm1(k), 0.01),
            forward=6700 + 20 * (number % 2) + above_a_strike,
            digits=None,
        )
        for number, day in enumerate(weekdays(date(2012, 1, 18), 46))
    )
    volcli.backfill("ODAX", data=prices, rate=2, cutoff=0, out="out")
    found = json.loads(cli("optimize --from ODAX --paths 100 --json").stdout)["markets"]["ODAX"]
    assert found["implied"] == pytest.approx(20, abs=0.01)
    assert found["skew"] == pytest.approx(skew, abs=0.01 if skew else 0.06)


def test_the_moments_of_a_variance_swap_are_those_of_chi_squared():
    """The oracle is the χ² law of 22 squared returns. Three standard errors of 20,000 paths."""
    plain = {"variance_strike": 20, "drift": 0} | dict.fromkeys(FEW_SETS, 0)
    (group,) = moments(Portfolio(markets={"a": plain}, instruments=["variance_swap"], paths=20_000))
    variance = (15**2 / 40) ** 2 * 2 / 22
    assert group.means.item() == pytest.approx(175 / 40, abs=3 * (variance / 20_000) ** 0.5)
    assert group.covariance.item() == pytest.approx(
        variance, rel=3 * ((2 + 12 / 22) / 20_000) ** 0.5
    )


@pytest.mark.parametrize(
    ("stated", "expected"), [("index_correlation", 0), ("jump_correlation", 1)]
)
def test_the_moments_of_markets_that_only_jump_follow_the_jumps_correlation(stated, expected):
    """By construction the returns are equal or independent. Three standard errors of 1/√n."""
    jumpy = dict.fromkeys(FEW_SETS, 0) | {"realized": 1e-6, "jump_intensity": 10}
    values = {"markets": dict.fromkeys("ab", jumpy), "paths": 2500, stated: [[1, 1], [1, 1]]}
    (group,) = moments(Portfolio(instruments=["variance_swap"], **values))
    own, shared = group.covariance[0, 0, :, 0]
    assert shared / own == pytest.approx(expected, abs=0.06)


def test_averaged_moments_by_hand():
    """Two sets of one market and one of another."""
    covariance = np.array([[4.0, 5, 1], [5, 10, 2], [1, 2, 9]]).reshape(3, 1, 3, 1)
    average = Moments(np.array([[1.0], [3], [7]]), covariance, [2, 1]).averaged()
    assert average.means.ravel().tolist() == [2, 7]
    assert average.covariance.ravel().tolist() == [7, 1.5, 1.5, 9]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("index_correlation = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]", "index_correlation"),
        ("[markets.US]\nspeed = [1, -1]", "markets.US: speed"),
    ],
)
def test_impossible_parameters_are_refused_by_name(cli, content, said):
    assert said in cli("optimize", write("a.toml", content), code=2).stderr
