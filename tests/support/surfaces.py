"""The model and the average surface of Hafner and Schmid (2005)."""

import tomllib

import numpy as np

from tests.support.markets import ROOT
from volcli.models.pricing.factor_model import FactorModel
from volcli.models.surface.factors import PAPER_RHO

PAPER = FactorModel.checked(tomllib.loads((ROOT / "configs/hafner-schmid.toml").read_text()))
FROZEN = PAPER.model_copy(update={"speeds": (0,) * 4, "volatilities": (0,) * 4, "level": 20.0})
BETAS = (0.2361, -0.4966, 1.4594, 0.0166)


def formula(betas=BETAS, rho=PAPER_RHO):
    def volatility(m, years):
        log = np.log1p(years)
        return (
            betas[0]
            + betas[1] * m * (1 + rho[0] * log)
            + betas[2] * m * m * (1 + rho[1] * log)
            + betas[3] * log
        )

    return volatility
