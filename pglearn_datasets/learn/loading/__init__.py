"""Whole batches from memory-mapped columns."""
