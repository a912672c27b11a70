"""Power-system studies, written in the public interface of `bilevel` as a user would write them."""
