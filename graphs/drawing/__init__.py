"""Textbook schematics of diagrams.

`content` decides what is shown, `layout` where it goes, and `output` writes the resulting `Scene` to a file.
"""
