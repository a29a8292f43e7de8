"""Typesets symbols, numbers, formulas and expressions, for equations and for pictures alike."""
