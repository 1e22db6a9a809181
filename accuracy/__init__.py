"""How far the default settings are from exact results: `make accuracy`."""
