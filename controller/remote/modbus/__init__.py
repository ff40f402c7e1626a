"""`[[remote_control]]`: the Modbus TCP server through which a marketer or a grid operator limits the plant."""
