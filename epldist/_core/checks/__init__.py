"""Statistics, residuals, p-values and replicates."""
