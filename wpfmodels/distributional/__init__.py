"""Models that forecast the next quantile function: the benchmarks of the WES paper."""
