"""The `ucenter` command."""
