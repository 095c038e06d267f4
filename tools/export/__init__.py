"""A controller as a C library: its law translated from the Python source, and its design as tables."""
