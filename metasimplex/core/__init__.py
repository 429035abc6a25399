"""What every layer shares: the protocol, stop reasons, array types and compilation."""
