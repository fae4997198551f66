"""From a file's bytes to its columns. `formats` chooses the reader."""
