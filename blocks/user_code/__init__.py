"""Turns a user's Python into expression graphs, checks the result, and falls back to calling the Python."""
