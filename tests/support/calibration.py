"""How far a calibrated model lies from its day's surface and index."""

import numpy as np

import volcli
from tests.support.markets import ROOT
from volcli.models.pricing.calls import Calls
from volcli.models.pricing.level_fit import sobol_shocks

DYNAMICS = ROOT / "configs/hafner-schmid.toml"
HORIZONS = [20, 25, 30, 40, 50, 75, 100, 140, 169, 180]
_CALLS = Calls(np.array([30.0, *HORIZONS]), np.log([0.9, *[1] * len(HORIZONS)]))


def misses(model, product, day, paths=16384, **inputs):
    """The largest at the money and that of the 30-day put, in points; and of variance swaps, in %.

    The paths are Sobol's, as random ones would need minutes to measure a tenth of a point.
    """
    alone = model.model_copy(update={"volatilities": [model.volatilities[0], 0, 0, 0]})
    shocks = (
        sobol_shocks(np.random.default_rng(2), 124, paths)[:, None] * model.cholesky[1, :, None]
    )
    prices, strikes = _CALLS.simulate(alone, shocks)
    errors = np.abs(_CALLS.volatility_errors(model, prices))
    series = volcli.backfill(product, day, tenors=HORIZONS, **inputs).series
    index = [series[f"main_{days}d"].item() for days in HORIZONS]
    return errors[1:].max(), errors[0], 100 * np.abs(strikes[1:] / index - 1).max()
