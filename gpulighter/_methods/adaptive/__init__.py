"""The default method: Lighter's shape, with tiers of trust and a search on hard reads. See docs/methods.md."""
