"""Reading tables as people save them, and writing tables that lose nothing."""

from ._matrix import read_matrix
from ._read import COUNTER, read_table
from ._write import csv_text, write_table

__all__ = ["COUNTER", "csv_text", "read_matrix", "read_table", "write_table"]
