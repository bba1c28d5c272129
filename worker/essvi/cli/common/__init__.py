"""What several subcommands share: flags, input and output."""
