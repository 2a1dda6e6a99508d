"""How large a table may be."""

MOST_ROWS, MOST_COLUMNS = 200_000, 2000  # Of a table of results.
MOST_CELLS, MOST_BYTES = 5_000_000, 100_000_000  # Of any file, after it is unpacked.


def check_size(
    n_rows: int = 0, most_rows: float = MOST_ROWS, *, n_cells: int = 0, n_bytes: int = 0
) -> None:
    """Refuse a table that is too large."""
    if n_rows > most_rows or n_cells > MOST_CELLS or n_bytes > MOST_BYTES:
        limit = f"{MOST_BYTES // 10**6} MB" if n_bytes else f"{MOST_CELLS:,} cells"
        limit = f"{most_rows:,} rows" if n_rows > most_rows else limit
        raise ValueError(
            f"The table has over {limit}, which is the limit. Keep a few runs of each design, or a "
            "sample of the designs, and delete empty rows and columns."
        )
