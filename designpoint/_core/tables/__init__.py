"""Reading tables as people save them, and writing tables that lose nothing."""

from ._read import read_table
from ._write import csv_text, write_table

__all__ = ["csv_text", "read_table", "write_table"]
