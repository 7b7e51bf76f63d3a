"""Jobs: what they are, the workers that do them, and the cache of finished ones."""
