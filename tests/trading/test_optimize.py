import json
from itertools import product

import numpy as np
import polars as pl
import pytest

import volcli
from tests.support.markets import SAMPLE, write
from volcli import VolcliError
from volcli.trading.scenarios import Portfolio, moments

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
    cli("backfill -u ODAX 1999 --data", SAMPLE)
    cli("backfill -u ODAX 2002 --name later --data", SAMPLE)
    markets = json.loads(cli("optimize --from ODAX later --paths 500 --json").stdout)["markets"]
    assert list(markets) == ["ODAX", "later"]
    last = pl.read_parquet("out/later.parquet")["main"][-1]
    # Heston's skew at the money is ρ ξ / 4σ for short expiries: 0.19 at 45 points.
    assert (markets["later"]["variance_strike"], markets["later"]["skew"]) == pytest.approx(
        (last, 0.25), abs=0.12
    )
    assert markets["later"]["realized"][0] < markets["later"]["implied"] < last
    own = write("a.toml", "[markets.LATER]\nskew = 0.5")
    stated = json.loads(cli("optimize --from ODAX later --paths 500 --json", own).stdout)["markets"]
    assert (list(stated), stated["later"]["skew"]) == (["later", "ODAX"], 0.5)
    assert "markets.LATER is none" in cli("optimize --from ODAX --paths 500", own, code=2).stderr
    cli("backfill -u ODAX 1999-01 --name short --data", SAMPLE)
    assert "20 are needed" in cli("optimize --from short", code=1).stderr


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("index_correlation = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]", "index_correlation"),
        ("[markets.US]\nspeed = [1, -1]", "markets.US: speed"),
    ],
)
def test_impossible_parameters_are_refused_by_name(cli, content, said):
    assert said in cli("optimize", write("a.toml", content), code=2).stderr
