"""Shows that each tuned number earns its place, by switching its rule off and correcting a panel of read sets."""
