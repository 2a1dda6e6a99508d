"""Cells, columns and files, as people save them."""
