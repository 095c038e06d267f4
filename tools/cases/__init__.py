"""Editing decks, wiring controllers into them, and running them. The public names are in ``windloop.tools``."""
