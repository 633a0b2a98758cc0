"""What a simulation assumes. The defaults are the standard case of de Kreuk (2005), chapter 5.

Volatilities are in points, and rates, jumps and strikes in per cent.
"""

from math import lcm
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from volcli.validation import Checked

Instrument = Literal[
    "volatility_swap",
    "capped_volatility_swap",
    "straddle",
    "unhedged_straddle",
    "strangle",
    "butterfly",
    "variance_swap",
    "capped_variance_swap",
    "replicated_variance_swap",
    "delta_gamma_variance_swap",
]
World = Literal["black_scholes", "heston"]
Volatility = Annotated[float, Field(gt=0, le=300)]
Frequency = Annotated[float, Field(gt=0, le=1000)]
Intensity = Annotated[float, Field(ge=0, le=250)]
Skew = Annotated[float, Field(ge=-10, le=10)]

MOST_STEPS = 50_000


class Market(Checked):
    """What options cost, and how the index really moves."""

    implied: Volatility = 20
    skew: Skew = 1
    """The slope b. If linear, points of volatility less for each per cent of strike more."""
    skew_shape: Literal["linear", "quadratic", "delta"] = "linear"
    variance_strike: Volatility | None = None
    """By default the fair one under the skew."""
    rate: float = Field(0, ge=-50, le=50)
    realized: Volatility = 15
    drift: float = Field(10, ge=-100, le=100)
    speed: float = Field(10, ge=0, le=1000)
    vol_of_vol: float = Field(10, ge=0, le=500)
    correlation: float = Field(-0.01, ge=-1, le=1)
    jump_intensity: Intensity = 0.05
    jump_size: float = Field(-20, gt=-100, le=100)
    jump_spread: float = Field(0, ge=0, le=100)
    """The standard deviation of a jump's log size, about the mean `jump_size`."""

    def in_world(self, world: World) -> "Market":
        return (
            self
            if world == "heston"
            else self.model_copy(update={"vol_of_vol": 0, "jump_intensity": 0})
        )


class Trade(Checked):
    """The terms of the positions."""

    days: int = Field(22, ge=1, le=2520)
    year_days: int = Field(252, ge=1, le=366)
    hedges_per_day: Frequency = 1
    observations_per_day: int | None = Field(None, ge=1, le=1000)
    """Of the swaps' realised variance: by default at each hedge, and at least daily."""
    strike_step: float = Field(5, ge=0.01, le=50)
    lowest_strike: float = Field(40, gt=0, lt=100)
    highest_strike: float = Field(200, gt=100, le=1000)
    wing: float = Field(5, ge=0.5, lt=100)
    """How far the strangle's and the butterfly's outer strikes lie from the money."""
    cap: float = Field(2.5, ge=1)
    """The capped swaps' limit on realised volatility, in strikes."""
    loss_cap: float | None = Field(None, gt=0)
    """Their limit on the loss instead, in points."""
    futures_cost: float = Field(0, ge=0, le=1000)
    """Basis points of the value traded."""
    option_cost: float = Field(0, ge=0, le=100)
    """Points of volatility on the vega traded."""
    swap_cost: float = Field(0, ge=0, le=100)

    @property
    def years(self) -> float:
        return self.days / self.year_days

    @property
    def observations(self) -> int:
        return self.observations_per_day or max(1, round(self.hedges_per_day))

    @property
    def steps_per_day(self) -> int:
        return lcm(max(1, round(self.hedges_per_day)), self.observations)

    @property
    def steps(self) -> int:
        return self.days * self.steps_per_day

    @model_validator(mode="after")
    def _fits_a_grid(self) -> Self:
        whole = max(self.hedges_per_day, 1 / self.hedges_per_day)
        if abs(whole - round(whole)) > 0.02 * whole:
            raise ValueError(
                "hedges_per_day should be a whole number, or one over one: 0.2 is weekly"
            )
        if self.steps > MOST_STEPS:
            raise ValueError(f"days and hedges_per_day make over {MOST_STEPS:,} steps a path")
        if self.lowest_strike <= self.strike_step or self.strike_step > min(
            100 - self.lowest_strike, self.highest_strike - 100
        ):
            raise ValueError(
                "strike_step should be under lowest_strike, and leave a strike on each side of 100"
            )
        return self

    def with_values(self, **values: Any) -> Self:
        return self.checked(self.model_dump() | values)


class Sensitivities(Checked):
    realized: list[Volatility] = Field(
        default_factory=lambda: list(map(float, range(5, 51, 5))), max_length=50
    )
    hedges_per_day: list[Frequency] = Field([0.2, 0.5, 1, 2, 4], max_length=50)
    skew: list[Skew] = Field([0, 0.5, 1, 1.5], max_length=50)
    jump_intensity: list[Intensity] = Field([0, 0.05, 0.2, 0.375], max_length=50)
    paths: int = Field(10_000, ge=100, le=1_000_000)


class Study(Market, Trade):
    paths: int = Field(100_000, ge=100, le=10_000_000)
    seed: int = Field(1, ge=0)
    worlds: list[World] = Field(["black_scholes", "heston"], min_length=1)
    instruments: list[Instrument] = Field(list(get_args(Instrument)), min_length=1)
    sensitivities: Sensitivities = Field(default_factory=lambda: Sensitivities.checked({}))

    @classmethod
    def advise(cls, unknown: str) -> str:
        if unknown in ("markets", "stress", "required_return"):
            return "That is a key of volcli optimize."
        return super().advise(unknown)
