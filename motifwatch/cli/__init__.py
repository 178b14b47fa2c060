"""The command line: flags and configuration in, one call down."""
