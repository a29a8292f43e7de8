"""Blocks that only stored diagram files and stepper states still need. The estimator kit has replaced them."""
