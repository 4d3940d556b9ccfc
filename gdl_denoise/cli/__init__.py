"""The commands: options, messages, progress bars and exit status. Heavy modules are imported late."""
