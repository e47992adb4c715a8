"""An emulated digester: models, sensors, scenario events and an OPC UA server."""
