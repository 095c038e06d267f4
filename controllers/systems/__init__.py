"""Linear systems with named signals, their modes, and schedules of them over the wind."""
