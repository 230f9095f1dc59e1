"""A reader for each part of a spec, from the document's values to the records of the model."""
