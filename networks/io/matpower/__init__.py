"""The reader of MATPOWER cases. It parses the MATLAB source as data, and never runs it."""
