"""The command line: one file for each command, which reads options, calls, and writes."""
