"""The live service: the scan loop, the OPC UA link and the store."""
