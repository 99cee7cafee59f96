"""The default method: Lighter's passes, with tiers of trust and a search on hard reads. See docs/methods.md."""
