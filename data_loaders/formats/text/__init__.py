"""Delimited text: its encoding, separators, decimal marks and ragged lines."""
