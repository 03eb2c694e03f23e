"""The ways in which a table can hold rankings. Each module offers the readings that apply."""
