"""From a spec to the design that is run, by the defaults that can be proved where any can."""
