"""Modbus TCP and RTU. Section numbers are those of the Application Protocol 1.1b3."""
