"""Makes the keys under which a table's columns go into a Prefect artifact."""

MARGIN = "±"


def unique_headings(header: list[str]) -> list[str]:
    """Name each margin after the column before it, and number any heading that still repeats."""
    headings: list[str] = []
    for heading in header:
        stem = f"{headings[-1]} {MARGIN}" if heading == MARGIN and headings else heading
        name, count = stem, 1
        while name in headings:
            count += 1
            name = f"{stem} ({count})"
        headings.append(name)
    return headings
