"""The posterior of one EPL."""
