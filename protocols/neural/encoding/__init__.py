"""The parts of `encode`: what the cell is played, and how its changes become estimates."""
