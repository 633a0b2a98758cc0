"""The `eurex` rules as a plain loop over days and strikes, sharing no code with volcli."""

import math
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import QuantLib

EUREX = QuantLib.Germany(QuantLib.Germany.Eurex)


def is_open(day):
    return EUREX.isBusinessDay(QuantLib.Date(day.day, day.month, day.year))


def expiry_day(year, month):
    day = [d for d in (date(year, month, n) for n in range(1, 22)) if d.weekday() == 4][2]
    while not is_open(day):
        day -= timedelta(1)
    return day


def slot_expiries(day):
    coming = [expiry_day(day.year + y, m) for y in range(4) for m in range(1, 13)]
    chosen = [each for each in coming if each >= day][:3]
    chosen += [each for each in coming if each > chosen[-1] and each.month % 3 == 0][:3]
    return chosen + [each for each in coming if each > chosen[-1] and each.month % 6 == 0][:2]


def fixing(fixings, day, days):
    curve = {}
    for fixed_on, tenor, rate in sorted(fixings):
        if 0 <= (day - fixed_on).days <= 7:
            curve[tenor] = rate
    return np.interp(days, *zip(*sorted(curve.items()), strict=True)) if curve else None


def sub_index(prices, years, rate, cutoff):
    """`prices` maps a strike to its call and put. Returns a status, a value and flags."""
    real = {k: (c, p) for k, (c, p) in prices.items() if None in (c, p) or max(c, p) > 0.1}
    gaps = {k: c - p for k, (c, p) in sorted(real.items()) if c and p}
    flags = set()
    if len(gaps) > 1:
        slope = np.polyfit(list(gaps), list(gaps.values()), 1)[0]
        if (
            not -1.1 <= slope <= -0.7
            or np.corrcoef(list(gaps), list(gaps.values()))[0, 1] ** 2 < 0.5
        ):
            return "implausible_prices", None, set()
        if rate is None:
            rate, flags = -100 * math.log(-slope) / years, {"implied_rate"}
    if not gaps or rate is None:
        return "no_forward", None, set()
    growth = math.exp(rate / 100 * years)
    least = min(map(abs, gaps.values()))
    forward = np.mean([k + growth * gap for k, gap in gaps.items() if abs(gap) <= least + 1e-6])
    k0 = max((k for k in gaps if k <= forward + 1e-9), default=None)
    if k0 is None:
        return "too_few_strikes", None, set()
    listed = {k: p if k < k0 else c for k, (c, p) in sorted(prices.items())}
    listed[k0] = sum(prices[k0]) / 2
    listed = {k: price for k, price in listed.items() if price is not None}
    strikes = [k for k, price in listed.items() if price >= cutoff or k == k0]
    if not strikes[0] < k0 < strikes[-1]:
        return "too_few_strikes", None, set()
    total = sum(
        width / k**2 * listed[k] for k, width in zip(strikes, np.gradient(strikes), strict=True)
    )
    variance = (2 * growth * total - (forward / k0 - 1) ** 2) / years
    if variance <= 0:
        return "negative_variance", None, set()
    ends = [price for k, price in listed.items() if k in real]
    if max(ends[0], ends[-1]) > 0.1 * listed[k0] + 1e-9:
        flags.add("truncated")
    return "ok", 100 * math.sqrt(variance), flags


def main_index(points, target=30):
    """`points` holds the days, value and flags of each sub-index that exists."""
    pair = [(a, b) for a, b in pairwise(points) if a[0] <= target <= b[0]][-1:]
    extra = set() if pair else {"extrapolated"}
    if not pair:
        nearest = sorted(points, key=lambda point: abs(point[0] - target))[:2]
        if len(nearest) < 2 or abs(nearest[0][0] - target) > 30:
            return "too_few_expiries", None, set()
        pair = [nearest]
    (n1, v1, f1), (n2, v2, f2) = pair[0]
    variance = (n1 * v1**2 * (n2 - target) + n2 * v2**2 * (target - n1)) / (n2 - n1) / target
    if variance <= 0:
        return "negative_variance", None, set()
    return "ok", math.sqrt(variance), f1 | f2 | extra


def index(rows, fixings, cutoff=0.5):
    """Each day's main index and eight sub-indices."""
    results = {}
    for day in sorted({row[0] for row in rows}):
        subs, points = [], []
        for expiry in slot_expiries(day):
            prices = {k: (c, p) for d, e, k, c, p in rows if (d, e) == (day, expiry)}
            days = (expiry - day).days - 4.5 / 24
            if (expiry - day).days < 2 or not prices:
                subs.append(("expiring" if (expiry - day).days < 2 else "not_listed", None, set()))
                continue
            status, value, flags = sub_index(prices, days / 365, fixing(fixings, day, days), cutoff)
            if value:
                flags |= set() if is_open(day) else {"holiday"}
                points.append((days, value, flags))
            subs.append((status, value, flags))
        results[day] = main_index(points), subs
    return results
