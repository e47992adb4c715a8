"""Modbus TCP and RTU. Section numbers are those of the Application Protocol 1.1b3.

A device gets one connection. A busy answer, a lost frame, an idle close or five deaf seconds after
connecting is no outage. Over RTU, echoed and repeated frames are passed over, and late ones for
five `timeout`s. A silent unit rests that long.

Neighbouring registers are read and written together, as far as the device takes that. An exception
makes only its own register bad.
"""
