"""What can be worked out about a diagram before it runs: shapes, order, clocks and passes."""
