"""The paper's two vehicles, written on the solver's public API."""
