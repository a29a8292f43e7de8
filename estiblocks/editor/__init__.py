"""`estiblocks edit`: a page that sends edits, and a server that applies, draws and runs them."""
