"""From a record to a fitted and checked estimate: `estimate`, `fit` and `consistency`."""
