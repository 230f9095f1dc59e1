"""How much gain, phase and delay the loop can stand."""
