"""What a block is: its base classes, parameters, formulas and clocks, and how its code is traced."""
