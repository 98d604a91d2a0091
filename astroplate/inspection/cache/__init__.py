"""Show what the cache holds, and prune it."""
