"""pandas is an extra, so it is imported when a frame is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


def frame_of(rows: Sequence[Any], columns: Sequence[str] | None = None) -> "pandas.DataFrame":
    """Return the rows as a frame."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_dataframe needs pandas. Install it, or the package's [dataframes] extra."
        ) from error
    return pandas.DataFrame(rows, columns=columns)
