"""The protocol, as a pure state machine. `peer` is the place to start."""
