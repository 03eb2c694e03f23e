"""Reading files: bytes, then cells, then the table, its layout, and at last valid rankings."""
