"""The demo's harness: it starts our nodes as child processes, flies a mission, and records it."""
