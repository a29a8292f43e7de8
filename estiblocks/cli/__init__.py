"""The command line."""

from estiblocks.cli.app import main

__all__ = ["main"]
