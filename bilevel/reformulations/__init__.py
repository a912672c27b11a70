"""Single-level forms of a bilevel problem. Each step returns a new object and a way back."""
