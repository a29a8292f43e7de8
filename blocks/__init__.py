"""What a block is, the symbolic values that it computes with, and the blocks that come with estiblocks."""
