"""Data files: what each format holds, and the matrices, models and tables that a spec takes."""
