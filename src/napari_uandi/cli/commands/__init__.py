"""One module per subcommand, each with a `command` function. Heavy imports go inside it."""
