"""Rankings and what they carry, with labels and 1-based positions. Input is validated here."""
