"""The steps that fit a picture to another format. `files/convert.py` calls them in turn."""
