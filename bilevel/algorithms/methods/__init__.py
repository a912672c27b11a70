"""The solution methods, one file or folder each. `algorithms/auto.py` lists them."""
