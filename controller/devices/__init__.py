"""The plant's equipment over Modbus TCP. `plant.Plant` is all that the daemon sees of it."""
