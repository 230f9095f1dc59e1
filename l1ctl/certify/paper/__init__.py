"""The paper's theorem."""
