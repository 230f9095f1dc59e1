"""Results as text for a terminal. The HTML page shows many of the same sections."""
