"""Where a data set's problems come from, beside the benchmark: ranges, or a model of one's own."""
