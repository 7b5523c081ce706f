"""Models that extrapolate a density: TDX (Krempl, Lang and Hofer, 2019) and its benchmarks."""
