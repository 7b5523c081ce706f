"""Fits one model to all series: plain filters, features around them, and learners.

1. A centre. Up to 19 plain filters run on each series: levels, trends, one or two seasons, logs, a
  running median. Each is weighted by its recent errors on that series.
2. A correction. The learner reads the filters, lags, past periods in the same place of the season,
  earlier years, the calendar and the covariates. It also reads the mean error of each group of five
  or more series that share a key's value, such as one store. All are in units of the series' recent
  changes, so no result depends on the data's units.
3. A spread. A second model learns how large the remaining error will be.
4. A shape. Each out-of-sample error is divided by its predicted spread, and capped at ±50. These
  scaled errors are collected from the whole panel, and grouped by tier of horizons (1, 2 to 3, 4 to
  7 and so on) and by the series' share of zeros. An error stays in the collection for about two
  intervals between fits. Each group's median is subtracted, and for series that are seldom 0 the
  skew is halved, because the median and the skew mostly come from shocks that hit all series at
  once.

A forecast's quantiles are a weighted average of two sets of quantiles: those of the panel's errors,
and those that the weighting model gives from the series' own errors. The series' own errors count
for less where they overlap in time. WPF and your own models compute weights for the first horizon's
errors, and each weight then applies to every error that was made at the same origin. If the last
six values in a place of the season were 0, and the series is mostly not 0, that place is forecast
as 0.

"boosted" is scikit-learn's histogram boosting on the absolute error, and "linear" a robust ridge
regression. In "mixed" the linear learner gets up to 30% of the weight, and less the worse it fits;
with under 3,000 examples it is alone. At most 500 fits are allowed. `init` places four over the
backtest, and then one every four weeks.
"""
