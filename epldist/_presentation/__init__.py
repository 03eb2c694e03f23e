"""Summaries, text, reports and the command line."""
