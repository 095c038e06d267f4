"""From a deck to a tuned and confirmed controller."""
