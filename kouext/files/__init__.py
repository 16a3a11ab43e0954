"""Model files and books, for the library and the command line alike. The modules are private."""

from kouext.files.text import check_output, explained, is_stream, output

__all__ = ["check_output", "explained", "is_stream", "output"]
