"""Where everything in a picture goes: blocks on a grid, wires on tracks, and then coordinates."""
