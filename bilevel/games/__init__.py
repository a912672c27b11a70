"""Games: several leaders over shared followers, or followers with no leader."""
