"""Searching the settings of a controller for those that a user asks for."""
