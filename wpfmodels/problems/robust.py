"""Problems that can decide for the worst case near the weighted sample."""

from wpfmodels.base import Problem
from wpfmodels.series import Series


class RobustProblem(Problem):
    """Its decisions heed a method's `radius`, that of a Wasserstein ball about the sample."""

    def check_radius(self, series: Series) -> None:
        """Raise a ValueError, before any work, if the robust form makes no sense on the series."""
