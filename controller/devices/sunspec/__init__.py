"""SunSpec devices: finding their models, reading them and commanding them."""
