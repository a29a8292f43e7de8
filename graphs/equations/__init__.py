"""A diagram in words and equations, as text and as LaTeX."""
