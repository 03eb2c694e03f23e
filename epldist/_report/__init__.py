"""A result as text, JSON or a page."""
