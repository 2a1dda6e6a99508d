"""How large a table may be."""

import math

MOST_ROWS, MOST_COLUMNS = 200_000, 2000  # Of a table of results.
MOST_CELLS, MOST_BYTES = 5_000_000, 100_000_000  # Of any file, after it is unpacked.


def check_size(
    n_rows: int = 0,
    most_rows: float = MOST_ROWS,
    *,
    n_columns: int = 0,
    n_cells: int = 0,
    n_bytes: int = 0,
) -> None:
    """Refuse a table that is too large. Without a limit on its rows, its columns have none."""
    for size, limit, unit in [
        (n_rows, most_rows, "rows"),
        (n_columns * (most_rows < math.inf), MOST_COLUMNS, "columns"),
        (n_cells, MOST_CELLS, "cells"),
        (n_bytes / 10**6, MOST_BYTES // 10**6, "MB"),
    ]:
        if size > limit:
            raise ValueError(
                f"The table has over {limit:,} {unit}, which is the limit. Keep a few runs of each "
                "design, or a sample of the designs, and delete empty rows and columns."
            )
