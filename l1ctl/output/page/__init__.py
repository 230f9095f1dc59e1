"""One self-contained HTML page on a design and its run, to hand to a reviewer."""
