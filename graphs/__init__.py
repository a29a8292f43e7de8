"""Diagrams: how they are wired, analysed, stored, drawn and written as equations."""
