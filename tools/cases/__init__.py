"""A deck in, a wired copy out. The public names are in ``windloop.tools``."""
