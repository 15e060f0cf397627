"""One module a command, each with `execute(args, terminal)`."""
