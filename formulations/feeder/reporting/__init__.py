"""The page, the figures and the listings of a feeder study."""
