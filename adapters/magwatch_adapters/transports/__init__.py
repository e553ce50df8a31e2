"""Serial ports, sockets, brokers and files: they move bytes and know no format."""
