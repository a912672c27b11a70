"""What every search over plans uses: its clock, its workers and its evolutionary loop."""
