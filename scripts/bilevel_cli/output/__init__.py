"""What the commands print on the terminal and write to the result folder."""
