"""Models that find regimes: WK-means (Horvath, Issa and Muguruza, 2021) and its benchmarks."""
