"""An emulated digester: sensors, scenario events and an OPC UA server."""
