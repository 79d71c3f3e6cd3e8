"""Pictures of what `predict`, `verify` and `compare` return. Each is one call."""

from clcp_xr.plot.bands import band_map, band_series
from clcp_xr.plot.comparison import compare
from clcp_xr.plot.curves import exceedance, trade_off
from clcp_xr.plot.panels import briefing
from clcp_xr.plot.promises import promise
from clcp_xr.plot.warning import warning_map

__all__ = [
    "band_map",
    "band_series",
    "briefing",
    "compare",
    "exceedance",
    "promise",
    "trade_off",
    "warning_map",
]
