"""Whether a run settles, oscillates or grows, and why."""
