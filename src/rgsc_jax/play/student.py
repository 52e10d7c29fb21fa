"""Student's interval."""

import math

from scipy.special import stdtrit  # scipy.stats takes a second to import


def student_margin(variance: float, freedom: float) -> float:
    """Half the width of the 95% interval of an estimate that has this variance."""
    return float(stdtrit(freedom, 0.975)) * math.sqrt(variance)
