"""The description of a diagram that the user builds: `Diagram`, `Signal` and their names."""
