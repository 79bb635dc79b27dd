"""What every protocol is made of."""
