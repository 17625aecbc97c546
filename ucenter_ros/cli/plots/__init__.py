"""The commands' pictures, one module each. They need the `plot` extra."""
