"""Student's interval."""

import math

from scipy import stats


def student_margin(variance: float, freedom: float) -> float:
    """Half the width of the 95% interval of an estimate that has this variance."""
    return float(stats.t.ppf(0.975, freedom)) * math.sqrt(variance)
