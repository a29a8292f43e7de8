"""Runs a diagram: from start to end, live, or many times over."""
