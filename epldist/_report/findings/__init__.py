"""A result's findings as data, which the terminal, the JSON and the page all render."""
