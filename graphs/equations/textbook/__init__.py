"""Textbook equations for the blocks whose code is written for accuracy or speed, and not to be read."""
