"""The link over OPC UA, with its sessions, certificates and browsing.

- Timestamps are ignored, and a write carries the value alone: Siemens, Kepware and WAGO are
  reported to refuse more.
- A Bad tag is also subscribed to, as some gateways poll only then.
"""
