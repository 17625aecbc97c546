"""The `ucenter` command and its pictures, and the nodes' executables.

`main` lists the subcommands, each of which is a module with its own flags.
"""
