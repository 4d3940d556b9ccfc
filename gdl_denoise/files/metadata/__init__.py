"""The containers of metadata that several formats share."""
