"""Errors and responses of a diagram that is linear in its noise, computed without Monte Carlo."""
