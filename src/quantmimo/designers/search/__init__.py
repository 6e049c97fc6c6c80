"""The numerical methods that designers climb, start and share out with."""
