"""What each config key may hold, and whether it has an effect."""
