"""Prices many trades at once, and reads and writes the files that hold them.

trade        `Trade`, the arguments of one call of `price`
many         `price_many`, which sorts trades into `batches` that share their work
workers      runs the batches in this process, in a `pool` of processes or on a Dask `cluster`
blas         limits the threads of the BLAS library meanwhile
book_file    reads a book, with `book_columns`, `book_cells` and `book_trades`
book_risk    gives each row its columns of `risk`: sensitivities, vegas and cega
journal      saves finished batches, so that an interrupted run can resume
result_file  writes the `result_table` as CSV or as a `result_workbook`
price_book   does all this for a DataFrame
"""

from kouext.books.many import price_many
from kouext.books.trade import Trade

__all__ = ["Trade", "price_many"]
