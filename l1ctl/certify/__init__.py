"""What can be proved of a design: a folder for each certificate, and one type for their results."""
