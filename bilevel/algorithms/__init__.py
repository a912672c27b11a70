"""One file a method, and the choice among them. All work on a scaled `Mpec` and report to a `Search`."""
