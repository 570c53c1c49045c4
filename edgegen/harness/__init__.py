"""The generated C on this machine, and its comparison with the reference."""
