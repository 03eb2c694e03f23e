"""Rankings, the model and the fit, with labels and 1-based positions. Input is validated here."""
