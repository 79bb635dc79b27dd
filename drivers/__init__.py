"""What a protocol may ask of a board, the guard around every driver, and the drivers."""
