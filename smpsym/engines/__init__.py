"""The methods that answer questions about a declared process."""
