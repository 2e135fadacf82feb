"""`unjam doctor`: hears the devices as the controller would, and says what is wrong. It publishes nothing."""
