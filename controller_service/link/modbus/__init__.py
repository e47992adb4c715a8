"""Modbus TCP and RTU, on pymodbus. Section numbers are those of the Application Protocol 1.1b3."""
