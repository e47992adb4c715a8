"""Feed control for anaerobic digesters over OPC UA."""

__version__ = "0.1.0"
