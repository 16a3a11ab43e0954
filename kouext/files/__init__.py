"""Models, notes and books in files, for the library and the command line. Modules are private."""

from kouext.files.text import check_output, explained, is_stream, output

__all__ = ["check_output", "explained", "is_stream", "output"]
