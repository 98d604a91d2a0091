"""The accuracy to expect, before observing."""
