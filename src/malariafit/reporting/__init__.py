"""Plots, and the HTML report that gathers them."""

# Importing ArviZ inspects every open frame against every loaded module, so it is cheapest first.
import arviz_stats  # noqa: F401

from malariafit.reporting import plots

__all__ = ["plots"]
