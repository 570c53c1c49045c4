"""The wire protocol, and the tools that talk to a device through it."""
