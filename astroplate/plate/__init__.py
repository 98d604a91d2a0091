"""Models, matching, and the reduction of one plate. Start reading at `reduction`."""
