"""What happens to the turbine: load cases, their conditions and events, and seas."""
