"""What a history shows with no model: its paths, and the estimates from them."""
