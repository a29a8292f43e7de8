"""Blocks for estimators: Riccati generators, likelihoods, and the parts of the ready-made estimators."""
