"""A study in one zip, and its rerun on another machine."""
