"""Measures as numbers with errors, from a method that needs no kernel."""
