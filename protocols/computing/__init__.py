"""Computing on the array, after Ma (2018). The analogue step always passes through the board."""
