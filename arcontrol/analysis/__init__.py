"""Working on stored results: summaries, a chip's portrait, reanalysis and twins."""
