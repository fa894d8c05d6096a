"""From files, however they were saved, to tables of text."""
