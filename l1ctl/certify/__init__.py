"""Controller and uncertainty to Certificate."""
