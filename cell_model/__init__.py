"""What a cell is, with no sockets. Only errors, limits and the reading of files stand at this level."""
