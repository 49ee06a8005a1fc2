"""Write numbers with no more digits than their 95% intervals support: two of the half-width."""

import math

import pandas as pd

PAD = "\N{FIGURE SPACE}"  # as wide as a digit


def number(value: float, form: str) -> str:
    """Format a value, or a dash for one that is not known."""
    return format(value, form) if math.isfinite(value) else "-"


def count(amount: int, thing: str) -> str:
    """Return, say, ``1 draw`` or ``2 draws``."""
    return f"1 {thing}" if amount == 1 else f"{amount:,} {thing}s"


def _decimals(value: float, digits: int) -> int:
    """Return the decimals that give a value this many significant digits, once it is rounded."""
    return max(0, digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2]))


def two_digits(value: float) -> str:
    """Format a value to two significant digits, or to a whole number."""
    return format(value, f".{_decimals(value, 2)}f") if math.isfinite(value) else "-"


def residual(value: float) -> str:
    """Format a size that may be of any order, to one digit: ``3e-7``, ``0`` or ``inf``."""
    if math.isnan(value):
        return "-"
    if value in (0, math.inf):
        return f"{value:g}"
    digit, _, exponent = f"{value:.0e}".partition("e")
    return f"{digit}e{int(exponent)}"


def percent(share: float, trials: float = math.inf) -> str:
    """Format a share so that 0% means never and 100% means always."""
    if not math.isfinite(share):
        return "-"
    if 1e-12 < share < 1e-3:
        return "<0.1%"
    if 1e-12 < 1 - share < 1e-3:
        return ">99.9%"
    rough = 1.96**2 * share * (1 - share) >= 0.1**2 * trials  # an interval of ± 10% or more
    return f"{round(100 * share, 0 if rough else 1):zg}%"


def finest_decimals(values: pd.Series) -> int:
    """Return four decimals, or as many more as a small objective needs for five digits."""
    largest = values.abs().max()
    return max(4, _decimals(largest, 5)) if largest > 0 else 4


def estimates(table: pd.DataFrame, finest: int, *, intervals: bool = True) -> list[str]:
    """Write each ``mean``, to at most ``finest`` decimals, padded so that the ± signs line up."""
    pairs = [
        _estimate(mean, high - mean, finest)
        for mean, high in zip(table["mean"], table["ci_high"], strict=True)
    ]
    width = max((len(half) for _, half in pairs if intervals), default=0)
    return [mean + half[:width].ljust(width, PAD) for mean, half in pairs]


def counts(table: pd.DataFrame, finest: int, *, intervals: bool = True) -> list[str]:
    """Write the `estimates` of a count. One that never varies is exact, and a whole number."""
    varies = table["ci_high"] > table["mean"]
    texts = estimates(table, finest, intervals=intervals)
    return table["mean"].apply(number, form=".0f").mask(varies, texts).tolist()


def _estimate(mean: float, half: float, finest: int) -> tuple[str, str]:
    if not math.isfinite(mean):
        return "-", ""
    if half >= 0.5 * 10.0**-finest:
        decimals = min(finest, _decimals(half, 2))
    else:  # one draw, or draws that agree
        decimals = min(finest, _decimals(mean, 4)) if mean else 0
    return f"{mean:z.{decimals}f}", f" ± {half:z.{decimals}f}" * math.isfinite(half)
