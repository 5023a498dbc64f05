"""Results against known answers."""
