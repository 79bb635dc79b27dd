"""Where the operator sets things up and starts them."""
