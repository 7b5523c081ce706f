"""Makes a scikit-learn regressor from its name in a sweep file."""

from typing import Any

from wpfmodels.lazy import load

Options = tuple[tuple[str, Any], ...]


def make_estimator(name: str, options: Options) -> Any:
    """Return a new estimator, with a fixed seed if it has one."""
    from sklearn.base import BaseEstimator, is_regressor

    cls = load(name if ":" in name else ":".join(name.rsplit(".", 1)))
    if not (isinstance(cls, type) and issubclass(cls, BaseEstimator)):
        raise TypeError("it is no scikit-learn estimator")
    estimator: Any = cls(**dict(options))
    if not is_regressor(estimator):
        raise TypeError("it is no regressor")
    if estimator.get_params().get("random_state", 0) is None:
        estimator.set_params(random_state=0)
    return estimator


def check_estimator(name: str, options: Options) -> None:
    """Raise a ValueError, which says how to name a regressor, if this one cannot be made."""
    try:
        getattr(make_estimator(name, options), "_validate_params", lambda: None)()
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"cannot use the regressor {name!r} ({error}); name one such as "
            '"sklearn.linear_model:Ridge", and its parameters as regressor_alpha = 1.'
        ) from None
