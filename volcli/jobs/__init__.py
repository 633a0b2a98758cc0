"""The commands as typed library functions, one module each. None imports another."""
