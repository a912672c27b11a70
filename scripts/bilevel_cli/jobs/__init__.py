"""The work behind each command: read the input, solve, and pass the results on to be printed and saved."""
