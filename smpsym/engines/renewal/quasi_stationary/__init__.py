"""How reliability dies out, and where the process is after a long survival."""
