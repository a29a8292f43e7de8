"""What a picture shows: the blocks' symbols, the wires' labels and the shaded regions."""
