"""Redoes the figures and tables of the four source papers, which docs/papers.md names A to D."""
