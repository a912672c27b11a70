"""The result folder, common to all studies."""
