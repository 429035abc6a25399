"""What every layer shares: the protocol, stop reasons, array types, compilation and files."""
