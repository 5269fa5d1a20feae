"""Reading files: the worker processes, the threads that feed them, and the recording of what they find."""
