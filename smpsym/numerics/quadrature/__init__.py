"""Rules that integrate and interpolate on panels."""
