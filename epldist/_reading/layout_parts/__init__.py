"""What the layouts share: finding columns, doubting them, and turning cells into ballots."""
