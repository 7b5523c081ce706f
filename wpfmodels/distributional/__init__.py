"""Models that forecast the next quantile function. They are the WES paper's benchmarks."""
