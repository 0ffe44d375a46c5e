"""The `opcua` connection: it reads from an OPC UA server, and writes results back."""
