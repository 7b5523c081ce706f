"""Filling in the templates of the pages, which have no script and make no request."""

from typing import Any

import jinja2

from tasks.output import is_numeric, printable, row_texts


def filled(template: str, **values: Any) -> str:
    """Return one of this package's templates as HTML, with every value escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("tasks.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(texts=row_texts, numeric=is_numeric, text=printable)
    return environment.get_template(template).render(**values)
