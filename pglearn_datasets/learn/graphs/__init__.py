"""Datasets as PyTorch Geometric graphs."""
