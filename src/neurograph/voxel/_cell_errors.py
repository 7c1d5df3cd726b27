"""What a spreadsheet writes where a formula fails. A row that starts with it looks like a comment."""

CELL_ERROR = r"#(?:N/[ABD]|NV\b|[A-Z/0]+[!?])"
"""A regular expression for #N/A, #REF! and their kin, also in other languages."""
