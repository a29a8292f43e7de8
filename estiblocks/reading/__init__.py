"""Reads a record from a file, an array or a pandas object."""

from estiblocks.reading.arrays import samples_from
from estiblocks.reading.files import read_samples
from estiblocks.reading.options import ReadOptions
from estiblocks.reading.samples import Samples

__all__ = ["ReadOptions", "Samples", "read_samples", "samples_from"]
