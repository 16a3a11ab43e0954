"""Reads text, tables, numbers, dates and TOML as people save them, and writes files safely.

Nothing here knows of options. The formats that do are in `inputs`, `books` and `chains`.
The modules are private.
"""

from kouext.files.text import check_output, explained, is_stream, output

__all__ = ["check_output", "explained", "is_stream", "output"]
