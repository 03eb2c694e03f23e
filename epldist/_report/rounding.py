"""A Monte Carlo estimate in as many digits as its error supports."""

import math

# An error below this share of its value is the rounding of floats, as in the mean of a constant.
_ROUNDING = 1e-14


def with_error(value: float, mcse: float) -> str:
    """Write the error to two significant digits, and the value to the same decimal place.

    >>> with_error(0.016766, 0.004779), with_error(12345.6, 234.0), with_error(1.2346e-14, 2e-16)
    ('0.0168 (0.0048)', '12350 (230)', '1.235e-14 (2.0e-16)')
    """
    if math.isnan(value):
        return "-"
    if not (math.isfinite(value) and math.isfinite(mcse)):
        return f"{value:.4g} (-)"
    if mcse <= _ROUNDING * abs(value):
        return f"{value + 0.0:.6g} (0)"
    decimals = 1 - _exponent(f"{mcse:.1e}")
    value = round(float(value), decimals) + 0.0  # adding 0 turns -0 into 0
    mcse = round(float(mcse), decimals)
    if -5 <= decimals <= 7:
        shown = max(decimals, 0)
        return f"{value:.{shown}f} ({mcse:.{shown}f})"
    if value == 0:
        return f"0 ({mcse:.1e})"
    digits = _exponent(f"{value:.15e}") + decimals
    return f"{value:.{digits}e} ({mcse:.1e})"


def _exponent(scientific: str) -> int:
    return int(scientific.partition("e")[2])
