"""The link over OPC UA, with its sessions, certificates and browsing."""
