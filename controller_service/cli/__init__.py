"""The `digester` command, one subcommand to a file. Heavy imports wait until one runs."""
