"""The reproduction report: the four papers' figures and tables redone, as one HTML page."""
