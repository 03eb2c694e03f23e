"""Reading files. A format gives a table, a layout gives ballots, and those give rankings."""
