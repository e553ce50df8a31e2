"""The live service: sensors, storage, publishing and HTTP on one event loop."""
