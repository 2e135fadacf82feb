"""What operators ask of the core: requests, and rulings on where a part is."""
