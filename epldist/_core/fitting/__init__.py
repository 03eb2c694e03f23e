"""The maximum at given orders, and whether there is one."""
