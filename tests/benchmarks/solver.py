"""A million implied volatilities, beside the cost of pricing the same options once."""

import timeit

import numpy as np

from volcli.market import black

rng = np.random.default_rng(0)
deviation = rng.uniform(0.05, 1, 10**6) * np.sqrt(rng.uniform(2 / 365, 2, 10**6))
strike, sign = 100 * np.exp(deviation * rng.uniform(-4, 4, 10**6)), rng.choice([-1, 1], 10**6)
prices = black.price(100, strike, deviation, sign)
solving = min(timeit.repeat(lambda: black.implied_deviation(prices, 100, strike, sign), number=1))
pricing = min(timeit.repeat(lambda: black.price(100, strike, deviation, sign), number=1))
print(f"{'a million implied volatilities':44}{solving:7.2f} s, {solving / pricing:.1f}x of pricing")
