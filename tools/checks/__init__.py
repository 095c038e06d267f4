"""A deck in, findings out: what would overrule or refuse a controller. Nothing here writes a file."""
