"""The one rule that turns an interval into a verdict. docs/claims.md gives the reasons."""

import math
from typing import NamedTuple

from pdifmp.analysis.estimates import Interval
from pdifmp.common import text


class Region(NamedTuple):
    """The values for which a claim holds."""

    low: float
    high: float

    def __str__(self) -> str:
        low, high = (text.brief(end, 3) for end in self)
        if math.isinf(self.low) or math.isinf(self.high):
            return f"≤ {high}" if math.isinf(self.low) else f"≥ {low}"
        return f"{low} to {high}"


def verdict(found: Interval, holds: Region) -> str:
    """Return whether an interval lies inside the region, outside it, or across its edge."""
    if holds.low <= found.low and found.high <= holds.high:
        return "supported"
    if found.high < holds.low or found.low > holds.high:
        return "contradicted"
    return "inconclusive"  # also for an interval of NaN


class Rule(NamedTuple):
    """The smallest effects that count, and the regions that follow for each type of claim."""

    smallest_effect: float
    smallest_share: float

    def order(self, claimed: float) -> Region:
        """Return the region of slopes that agree with a claimed order."""
        return Region(claimed * (1 - self.smallest_effect), claimed * (1 + self.smallest_effect))

    def order_at_least(self, claimed: float) -> Region:
        """Return the region of slopes that reach a claimed order."""
        return self.order(claimed)._replace(high=math.inf)

    @property
    def converges(self) -> Region:
        """The region of slopes at which an error falls with the step."""
        return Region(self.smallest_effect, math.inf)

    @property
    def wider(self) -> Region:
        """The region of ratios that count as an increase."""
        return Region(1 + self.smallest_effect, math.inf)

    @property
    def narrower(self) -> Region:
        """The region of ratios that count as a decrease."""
        return Region(-math.inf, 1 / (1 + self.smallest_effect))

    @property
    def rare(self) -> Region:
        """The region of shares that count as negligible."""
        return Region(-math.inf, self.smallest_share)
