"""Reading tables as people save them, and writing tables that lose nothing."""

from ._read import COUNTER, read_table
from ._write import csv_text, write_table

__all__ = ["COUNTER", "csv_text", "read_table", "write_table"]
