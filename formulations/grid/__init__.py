"""Network physics, generators and storage: one definition of each, for every study."""
