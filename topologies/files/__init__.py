"""Reading text and tables, whatever they are about."""
