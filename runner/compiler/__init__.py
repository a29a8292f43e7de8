"""Joins the equations of each pass into a few functions, and makes those callable by the kernel."""
