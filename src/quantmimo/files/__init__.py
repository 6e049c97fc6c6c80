"""Reading and writing channels, designs and run directories."""
