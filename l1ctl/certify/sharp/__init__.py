"""The sharp certificate: an invariant box at the spec's own Γ."""
