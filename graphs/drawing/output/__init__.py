"""Writes a finished picture as SVG, PNG, PDF, TikZ or DOT."""
