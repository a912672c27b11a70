"""The page and figures of a planning study."""
