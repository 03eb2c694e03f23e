"""Choosing among the readings that the layouts offer, and saying how sure that is."""
