"""File formats. Each ends in a table, or in ballots where the format fixes the layout."""
