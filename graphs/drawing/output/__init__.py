"""Writes a finished picture as SVG, PNG, PDF or DOT."""
