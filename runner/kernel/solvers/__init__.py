"""One solver to a file. Each writes the next state into the NEW vector and can fill the dense output."""
