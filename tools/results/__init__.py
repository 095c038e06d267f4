"""Runs in, tables out: figures, incidents, constraints, design loads and error bars."""
