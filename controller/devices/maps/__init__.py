"""TOML register maps, for devices without SunSpec. The built-in maps sit in this folder."""
