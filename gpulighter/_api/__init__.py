"""The public Python functions and classes. `gpulighter` itself exports them."""
