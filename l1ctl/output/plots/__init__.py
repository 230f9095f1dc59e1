"""PNG figures: a module for each kind of result, and the look that they share."""
