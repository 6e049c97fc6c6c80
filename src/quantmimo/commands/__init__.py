"""One module per subcommand: take a composed config, do the work, fill the run directory."""
