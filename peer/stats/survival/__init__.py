"""Times to an event, with no event time or risk set opened."""
