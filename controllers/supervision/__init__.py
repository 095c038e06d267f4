"""Who is in charge: sensor checks, set-points, start, stop and faults."""
