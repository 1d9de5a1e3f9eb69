"""Methods that answer questions about a record."""
