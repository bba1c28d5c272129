"""The `essvi` command: one module a subcommand."""
