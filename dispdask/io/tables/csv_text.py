"""Users' text in a CSV cell, which a spreadsheet must not run as a formula."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")  # also in full width


def as_text(value: str) -> str:
    """Put an apostrophe before `value` if a spreadsheet could take it for a formula. Not for numbers."""
    return f"'{value}" if _is_risky(value) else value


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _is_risky(cell[1:]) else cell


def _is_risky(value: str) -> bool:
    # Apostrophes are looked through, so that text which starts with one survives the round trip.
    bare = value.lstrip("'")
    return bare.startswith(("\t", "\r", "\n")) or bare.lstrip().startswith(_FORMULA_STARTS)
