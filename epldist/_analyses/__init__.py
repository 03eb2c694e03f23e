"""One data set's bootstraps, as labelled results."""
