"""Runs that the caller steps: the simulator waits in a child process for each command."""
