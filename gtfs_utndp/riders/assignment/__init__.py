"""The passenger models. `interface` is what the rest of the core sees of them."""
