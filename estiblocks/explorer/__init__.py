"""Shows the inside of a run: as a page to explore, or as a listing of its first instants."""
