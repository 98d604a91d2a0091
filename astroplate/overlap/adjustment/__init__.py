"""The joint fit of all the plates and all the stars."""
