"""The one engine that runs every measurement."""
