"""Problems that are described in a file, and simulators that are programs of their own."""
