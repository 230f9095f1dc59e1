"""The language of expressions: from a user's text to a tree."""
